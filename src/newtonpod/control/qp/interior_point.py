"""Mehrotra's predictor-corrector method, with one Riccati recursion in each iteration.

A row has the slack s and the multiplier λ, and its group has the violation t and the unspent price
ν = price − Σ λ. The method follows  r + a·z − t + s = 0,  (λ − floor) s = μ,  ν t = μ  to μ = 0.
"""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.qp.program import ACCURACY, QpSolution, QuadraticProgram
from newtonpod.control.qp.riccati import Riccati
from newtonpod.errors import ConvergenceError

TO_BOUNDARY = 0.995  # the most of the way to it that a step goes
PATIENCE = 5  # iterations in which the residuals must halve
ITERATIONS = 200


@dataclass(frozen=True)
class _Iterate:
    """Or a direction. `slacks` holds the s and then the t; `duals` the λ − floor and the ν."""

    z: Array
    links: Array
    multipliers: Array
    slacks: Array
    duals: Array

    def moved(self, direction: "_Iterate", share: float) -> "_Iterate":
        pairs = zip(vars(self).values(), vars(direction).values(), strict=True)
        return _Iterate(*(value + share * change for value, change in pairs))

    def room(self, direction: "_Iterate") -> float:
        """The share of the direction at which the first slack or dual vanishes."""
        fall = min((direction.slacks / self.slacks).min(), (direction.duals / self.duals).min())
        return -1 / min(fall, -1e-3)


def interior_point(program: QuadraticProgram, guess: Array, decrease: float = np.inf) -> QpSolution:
    """From a guess of the multipliers and of the decrease. Inactive ones end at their limits."""
    rows = program.rows
    most = program.energy * rows.count + np.abs(guess) @ (rows.units * rows.spent(guess))
    # A row may hold against all later blocks, and too narrow a start costs more than a wide one.
    gap = rows.count * max(min(most, decrease), program.negligible)
    point = earlier = _start(program, gap, guess)
    left = [1.0]  # the share of the first residuals, after each step
    for _ in range(ITERATIONS):
        newton = _Newton(program, point)
        products = point.slacks * point.duals
        if newton.is_solved():
            return _settled(program, point, earlier)
        if len(left) > PATIENCE and left[-1] > max(left[-1 - PATIENCE] / 2, 1e-7):
            gap, left = 1e3 * gap, [1.0]  # the start must enclose the solution
            point = earlier = _start(program, gap, 0 * guess)
            continue
        predictor = newton.direction(-products)
        share = min(point.room(predictor), 1)
        reached = point.moved(predictor, share)
        centring = min((reached.slacks @ reached.duals / products.sum()) ** 3, 0.9)
        wanted = centring * products.mean() - products
        corrector = newton.direction(wanted - share * predictor.slacks * predictor.duals)
        if point.room(corrector) < share / 2:  # far from the path the second order misleads
            corrector = newton.direction(max(centring, 0.3) * products.mean() - products)
        share = min(TO_BOUNDARY * point.room(corrector), 1)
        earlier = point
        point = point.moved(corrector, share)
        left.append((1 - share) * left[-1])
    raise ConvergenceError(f"a step's quadratic program took over {ITERATIONS} iterations")


class _Newton:
    """The Newton system at an iterate, with all but z and the links' multipliers eliminated."""

    def __init__(self, program: QuadraticProgram, point: _Iterate) -> None:
        rows = program.rows
        count = len(program.rows)
        self._program = program
        self._point = point
        self._moved = rows.times(point.z)
        slacks, violations = point.slacks[:count], point.slacks[count:]
        self._missed = program.values + self._moved - violations[rows.groups] + slacks
        self._missed[np.abs(self._missed) < 1e-14 * slacks] = 0  # the round-off of a huge bound
        self._gap = float(point.slacks @ point.duals)
        self._residuals = program.residuals(point.z, point.links, point.multipliers)
        self._riccati: Riccati | None = None

    def is_solved(self) -> bool:
        program, point = self._program, self._point
        curved = np.vdot(point.z, program.hessian @ point.z[..., None])
        decrease = abs(curved) + np.abs(point.multipliers) @ np.abs(self._moved)
        met = np.abs(self._missed) <= program.tolerances_after(self._moved)
        return self._gap <= max(ACCURACY * decrease, program.negligible) and bool(met.all())

    def direction(self, wanted: Array) -> _Iterate:
        """That changes the products of slacks and duals by `wanted`, and removes the residuals."""
        point = self._point
        rows = self._program.rows
        count = len(self._missed)
        riccati = self._riccati or self._factorize()
        ratios = wanted / point.duals
        known = self._missed + ratios[:count]
        common = -ratios[count:]
        gradient, gaps = self._residuals
        z, links = riccati.solve(gradient + rows.transposed(self._answer(known, common)[0]), gaps)
        multipliers, sums = self._answer(rows.times(z) + known, common)
        duals = np.concatenate([multipliers, -sums])
        return _Iterate(z, links, multipliers, ratios - point.slacks * (duals / point.duals), duals)

    def _factorize(self) -> Riccati:
        program, point, rows = self._program, self._point, self._program.rows
        compliances = point.slacks / point.duals
        # An equality's weight would grow with its price. It gets that of an active inequality.
        typical = 10 * (program.energy / rows.units + np.abs(point.multipliers))
        proximal = rows.two_sided * (self._gap / len(compliances) / typical**2)
        self._weights = 1 / (compliances[: len(rows)] + proximal) + 1e-300
        sums = rows.sums(self._weights)
        self._shares = self._weights / sums[rows.groups]
        slack_shares = 1 / (1 + sums * compliances[len(rows) :])
        self._group_weights = slack_shares * sums
        curvature = rows.curvature(self._weights, slack_shares[rows.groups])
        self._riccati = Riccati.of_convex(program.hessian + curvature, program.links)
        return self._riccati

    def _answer(self, changes: Array, common: Array) -> tuple[Array, Array]:
        """How the multipliers, and their sums, answer to changes of rows and of whole groups."""
        rows = self._program.rows
        means = rows.sums(self._shares * changes)
        sums = self._group_weights * (means + common)
        spread = self._weights * (changes - means[rows.groups])
        spread -= self._shares * rows.sums(spread)[rows.groups]  # it sums to round-off
        return spread + self._shares * sums[rows.groups], sums


def _start(program: QuadraticProgram, gap: float, guess: Array) -> _Iterate:
    """At z = 0, with that duality gap spread evenly over the products of slacks and duals."""
    rows = program.rows
    whole = program.energy * program.rows.count
    product = gap / len(rows)
    slacks = np.maximum(np.abs(program.values), min(np.sqrt(gap / whole), 1) * rows.units)
    fair = rows.prices / (np.bincount(rows.groups)[rows.groups] + 1)
    multipliers = np.minimum(np.maximum(product / slacks, guess), fair)
    multipliers = np.where(rows.two_sided, np.clip(guess, -fair, fair), multipliers)
    unspent = rows.prices[rows.firsts] - rows.sums(multipliers)
    duals = np.concatenate([multipliers - rows.floors, unspent])
    zeros = np.zeros(program.gradient.shape), np.zeros(program.offsets.shape)
    return _Iterate(*zeros, multipliers, product / duals, duals)


def _settled(program: QuadraticProgram, point: _Iterate, earlier: _Iterate) -> QpSolution:
    """Of a slack and its dual, the one that has fallen faster is taken to vanish (Tapia)."""
    rows = program.rows
    count = len(program.rows)
    vanishes = point.duals / earlier.duals < point.slacks / earlier.slacks
    multipliers = np.where(vanishes[:count], rows.floors, point.multipliers)
    sums = rows.sums(multipliers)[rows.groups]
    spent = vanishes[count:][rows.groups] & (sums > 0)
    multipliers[spent] = rows.prices[spent] * (multipliers[spent] / sums[spent])
    return QpSolution(point.z, point.links, multipliers)
