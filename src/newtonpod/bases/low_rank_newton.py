"""The simplified Newton method for many controls at once, with all states in one small space."""

from functools import partial

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.responses import Diverges, Forcing, Responses
from newtonpod.bases.sketched_remainder import Remainder, Skeleton, row_of
from newtonpod.bases.subspace import Subspace
from newtonpod.bases.training import spread
from newtonpod.linalg.factorization import Singular
from newtonpod.model.full import FullModel
from newtonpod.problem.program import Program
from newtonpod.progress import tracked
from newtonpod.stepping.equation import MIDDLE
from newtonpod.stepping.terms import Inputs

TOLERANCE = 2e-6  # on the states, relative to their distance from ȳ
ROUGH = 3e-3  # that for the first iterate
FORCING = 0.01  # that for the others, against the last step, as in an inexact Newton method
SETTLED = 1e-3  # a Newton step of this relative size is the last but one
REMAINDER_SLACK = 20  # its worst state may be missed by so many tolerances of its mean size
ITERATIONS = 25  # where more are needed, growing the space from nonlinear runs takes over
POINTS = 400  # at which remainders are compared; their span has at most this dimension
SAMPLED_STEPS = 80  # the remainder is smooth in time, and interpolated between so many
BATCH = 80  # states whose values at the points stay in the processor's cache


def low_rank_newton(
    fom: FullModel, controls: Array, space: Subspace, lifts: Array, boundary: Array
) -> Array:
    """(steps + 1, samples, size) the coordinates in `space` of y − ȳ − boundary · lifts.

    Args:
        controls: (steps, samples, controls).
        lifts, boundary: (n, unknowns) states that carry the moving Dirichlet values, and
            (steps + 1, samples, n) their coefficients.

    Raises:
        Diverges: if the iteration does not contract, or the linearised equation runs away.
    """
    problem, centre = fom.problem, fom.y_bar
    nominal = fom.inputs(problem.steady_control)
    inputs = fom.inputs(controls, np.arange(problem.steps)[:, None])
    integrals = {term.form: term.integral for term in fom.terms}
    parts, varying = [], []
    for factor, form in fom.forces.pairs:
        program = Program([factor])
        level = float(program(nominal)[0])
        factors = np.broadcast_to(program(inputs)[0], (*controls.shape[:2], 1))
        if factor.variables:
            varying.append(Forcing(form.at(centre, nominal).load[None], level - factors))
        integral = integrals.get(form)
        if integral and (factor.variables or form is integral):
            parts.append(_Part(fom, Remainder(integral, centre, nominal), level, factors))
    outflow = fom.outflow.at(centre, nominal)
    jacobian = outflow.matrices()
    try:
        responses = Responses(fom, jacobian, space, controls.shape[1])
    except Singular:
        raise Diverges from None
    linear, source = _linear_forcings(fom, outflow.load, jacobian, controls, lifts, boundary)
    linear += varying
    start = fom.tested(fom.initial - centre - boundary[0, 0] @ lifts)
    space.add(start[None], responses.noise)

    d = responses.solve(start, linear, source, ROUGH if parts else TOLERANCE)
    settled = False
    last = np.inf
    for _ in tracked(range(ITERATIONS if parts else 0), "Newton steps"):
        states = d, space.vectors
        if len(lifts):
            states = np.concatenate([d, boundary], axis=2), np.vstack([space.vectors, lifts])
        tolerance = TOLERANCE if settled else min(ROUGH, FORCING * last)
        forcings = [part.forcing(*states, tolerance) for part in parts]
        following = responses.solve(start, linear + forcings, source, tolerance)
        if settled:
            return following
        step = following - np.pad(d, ((0, 0), (0, 0), (0, len(space) - d.shape[2])))
        sizes = np.maximum(space.sizes_of(following), 1e3 * responses.noise)
        change = (space.sizes_of(step) / np.where(sizes > 0, sizes, 1)).max()
        if change > max(last, 0.5):
            break
        d = following
        settled = change <= SETTLED
        last = change
    if parts:
        raise Diverges
    return d


def _linear_forcings(
    fom: FullModel,
    outflow: Array,
    jacobian: Matrix,
    controls: Array,
    lifts: Array,
    boundary: Array,
) -> tuple[list[Forcing], Array | None]:
    """The source less F at the centre, the controls' loads, and what moving boundary values add.

    A source that varies in time comes apart, as (steps, unknowns).
    """
    problem = fom.problem
    at_rest = outflow - problem.steady_control @ fom.loads
    source = fom.horizon.source
    signals = [controls - problem.steady_control]
    loads = [fom.loads]
    if fom.autonomous:
        loads.append(source[:1] - at_rest)
        signals.append(np.ones((*controls.shape[:2], 1)))
    loads += [(fom.capacity @ lifts.T).T, (jacobian @ lifts.T).T]
    signals.append(-fom.scheme.rate(boundary[:-1], boundary[1:]))
    signals.append(-fom.scheme.mean(boundary[:-1], boundary[1:]))
    return list(map(Forcing, loads, signals)), None if fom.autonomous else source - at_rest


class _Part:
    """One term beyond the linearisation. Its `factors` (steps, samples, 1) were `level` there."""

    def __init__(self, fom: FullModel, remainder: Remainder, level: float, factors: Array) -> None:
        self._problem = fom.problem
        self._parameters = fom.parameters
        self.remainder = remainder
        self._scheme = fom.scheme
        self._level, self._factors = level, factors
        self._varies = bool((factors != level).any())
        self._skeleton: Skeleton | None = None

    def forcing(self, d: Array, vectors: Array, tolerance: float) -> Forcing:
        """For the states centre + d · vectors, with d (steps + 1, samples, n)."""
        problem = self._problem
        remainder = self.remainder
        samples = d.shape[1]
        steps = spread(problem.steps, SAMPLED_STEPS)
        times = np.repeat(problem.midpoints()[steps], samples)[:, None]
        inputs = {**self._parameters, MIDDLE: times}
        factors = self._factors[steps].reshape(-1, 1)
        before, after = (d[k].reshape(len(times), -1) for k in (steps, steps + 1))
        ends = self._scheme.ends(before, after)
        load_of = partial(self._load, ends, vectors, inputs, factors)
        if self._skeleton is None:
            largest = np.linalg.norm(after, axis=1).reshape(-1, samples).argmax(axis=0)
            rows = largest * samples + np.arange(samples)
            loads = np.array([load_of(row) for row in rows[spread(samples, 4)]])
            remainder.draw(loads, vectors, POINTS)
            self._skeleton = Skeleton(len(remainder.points), vectors.shape[1])

        modes = remainder.term.trial.at_points(vectors, remainder.points)
        values = np.zeros((len(times), len(remainder.points)))
        for first in range(0, len(times), BATCH):
            batch = slice(first, first + BATCH)
            given = inputs | {MIDDLE: times[batch]}
            for weight, coordinates in ends:
                deviations = [coordinates[batch] @ part for part in modes]
                values[batch] += weight * self._at_points(deviations, given, factors[batch])
        values *= np.sqrt(remainder.weights)
        size = np.linalg.norm(values) / len(values) ** 0.5
        if not np.isfinite(size):
            raise Diverges
        signals = self._skeleton.extend(values, load_of, REMAINDER_SLACK * tolerance * size)
        signals = -signals.reshape(len(steps), samples, -1)
        if len(steps) < problem.steps:
            places = np.interp(np.arange(problem.steps), steps, np.arange(len(steps)))
            below = places.astype(int).clip(max=len(steps) - 2)
            share = (places - below)[:, None, None]
            signals = (1 - share) * signals[below] + share * signals[below + 1]
        return Forcing(self._skeleton.loads, signals)

    def _at_points(self, deviations: list[Array], inputs: Inputs, factors: Array) -> Array:
        """(n, points) for deviations (n, points) and factors (n, 1)."""
        values = factors * self.remainder.values(deviations, inputs, len(factors))[:, 0]
        if self._varies:
            linear = self.remainder.linear(deviations, len(factors))[:, 0]
            values += (factors - self._level) * linear
        return values

    def _load(
        self,
        ends: list[tuple[float, Array]],
        vectors: Array,
        inputs: Inputs,
        factors: Array,
        row: int,
    ) -> Array:
        load = np.zeros(vectors.shape[1])
        for weight, coordinates in ends:
            d = coordinates[row] @ vectors
            load += weight * factors[row] * self.remainder.load(d, row_of(inputs, row))
            if self._varies:
                load += weight * (factors[row] - self._level) * (self.remainder.matrix @ d)
        return load
