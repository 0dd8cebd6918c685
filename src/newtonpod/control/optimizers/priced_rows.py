"""A working set as the rows of a quadratic program, each with its unit and its price."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import ControlRows
from newtonpod.control.objectives.feasible import SNAP
from newtonpod.control.optimizers.points import Linearization, Plan
from newtonpod.control.optimizers.working_set import Pieces, WorkingSet
from newtonpod.control.qp.program import Rows

PRICE = 1e3  # of a constraint, over the multiplier that J's own size suggests; and of each rank
HARD = 1e6  # the price of the controls' own limits, over all that could pull at them
# Shares of a constraint's tolerance: the violation that a step leaves as it is, and the one to
# which it takes a larger one.
BORNE, MENDED = 0.85, 0.5


class Complementarity(NamedTuple):
    """How the constraints stand at a point, under a program's multipliers.

    Attributes:
        slackness: what J gains from their slack and their violation.
        violation: the largest relative one that can be mended.
        unmet: the numbers of those that give way.
    """

    slackness: float = 0.0
    violation: float = 0.0
    unmet: tuple[int, ...] = ()


class PricedRows(Pieces):
    """Args:
        values: the constraints' own, at the plan.
        scale: (width,) by how much the unknowns of a block may well vary.
        energy: about how much J varies with them, over the whole horizon.
        violation: the relative one that counts as none.

    Attributes:
        rows: those of the program.
        soft, costly: (rows,) whether their constraint may give way, and whether it is a cost.
        sizes, tolerances: (rows,) that of the terms of their values, and values that count as zero.
    """

    def __init__(
        self,
        working: WorkingSet,
        plan: Plan,
        values: Sequence[Array],
        linear: Linearization,
        scale: Array,
        energy: float,
        violation: float,
    ) -> None:
        super().__init__(working, plan, linear.modes)
        dynamics = linear.dynamics
        normals = np.concatenate([dynamics.rows(part.normals) for part in self.parts])
        units = np.abs(normals) @ scale
        prices = np.zeros(len(self))
        begins = np.ones(len(self), dtype=bool)  # whether a row is the first of its group
        self.sizes = units.copy()
        self.soft, self.costly = np.zeros((2, len(self)), dtype=bool)
        for number, constraint, rows, pieces, _ in self.parts:
            if constraint.joint:
                begins[rows.start + 1 : rows.stop] = np.diff(self.steps[rows]) > 0
            if isinstance(constraint, ControlRows) and constraint.changes:
                units[rows] /= sqrt(dynamics.steps)  # such changes add up to about one unit
            if constraint.price is not None:
                self.costly[rows] = True
                prices[rows] = constraint.price[pieces]
            if constraint.rank is not None:
                magnitude = constraint.magnitude(plan.control, plan.states)
                passed = constraint.violations(values[number]).max()
                unit = max(units[rows].max(), passed) or magnitude or 1.0
                price = PRICE ** (1 + constraint.rank) * energy / unit
                self.soft[rows] = True
                self.sizes[rows] = max(magnitude, unit / 10)
                units[rows] = unit
                prices[rows] = working.prices.setdefault(number, price)
        prices = np.where(prices > 0, prices, HARD * (energy + prices @ units) / units)
        blocks, groups = self.steps // dynamics.length, begins.cumsum() - 1
        self.rows = Rows(normals, blocks, groups, prices, self.two_sided, units, dynamics.count)
        self.tolerances = np.where(self.soft, violation, SNAP) * self.sizes

    def bind(self, multipliers: Array) -> bool:
        """Whether these (rows,) hold a constraint that the states' error can break."""
        return bool(multipliers[self.soft].any())

    def to_mend(self, values: Array) -> Array:
        """(rows,) their values, less the violation that a step leaves alone.

        Mending what is within the tolerance may take any effort, if the controls barely reach it.
        """
        tolerances = self.soft * self.tolerances
        passed = np.where(self.two_sided, np.abs(values), np.maximum(values, 0))
        left = np.where(passed <= BORNE * tolerances, passed, MENDED * tolerances)
        return values - np.sign(values) * left

    def complementarity(self, values: Array, multipliers: Array) -> Complementarity:
        """For the rows' values (rows,) at a point."""
        rows, firsts = self.rows, self.rows.firsts
        prices, soft = rows.prices[firsts], self.soft[firsts]
        doubled = np.minimum(2 * np.abs(rows.sums(multipliers)), prices)
        weights = np.where(self.costly[firsts], prices, doubled)
        tolerances = self.tolerances[firsts]
        left = self.to_mend(values)
        gains = weights * (rows.violations(left) - tolerances) - rows.sums(multipliers * left)
        slackness = float(np.maximum(gains, 0).sum())
        violations = rows.violations(values)
        relative = soft * violations / self.sizes[firsts]
        passed = soft & (violations > tolerances)
        if not passed.any():
            return Complementarity(slackness, float(relative.max()))
        yielding = passed & rows.spent(multipliers)[firsts]
        unmet = tuple(part.number for part in self.parts if yielding[rows.groups[part.rows]].any())
        return Complementarity(slackness, float((relative * ~yielding).max()), unmet)
