"""The points that SQP visits with one quadratic model."""

from dataclasses import dataclass, field
from math import log, sqrt

from newtonpod.control.optimizers.line_search import Visit
from newtonpod.control.optimizers.optimality import SLOW
from newtonpod.control.optimizers.points import Detail
from newtonpod.control.optimizers.subproblem import Subproblem

SLOWEST = 0.9  # the rate that is assumed for steps that do not contract


@dataclass
class Round:
    """Only three visits are kept, as each may hold trajectories.

    Attributes:
        fresh: whether the model was built at the first point.
        best: the most promising visit that is no anchor's.
        lengths: of all their steps, in L²(0,T).
        slowness: counts the slow steps; one that is very slow, or dear, counts once more.
    """

    subproblem: Subproblem
    fresh: bool
    first: Visit = field(init=False)
    last: Visit = field(init=False)
    best: Visit | None = None
    lengths: list[float] = field(default_factory=list)
    slowness: int = 0

    def add(self, visit: Visit, length: float) -> None:
        if not self.lengths:
            self.first = visit
        self.last = visit
        self.lengths.append(length)

    @property
    def exact(self) -> bool:
        """Whether the model is that of the last point itself."""
        there = self.fresh and self.last is self.first
        whole = self.subproblem.model.detail is Detail.EXACT
        return there and whole and self.subproblem.is_faithful(self.last.step)

    @property
    def distance(self) -> float:
        """The last point's from the optimum: its step, and all that would follow at this rate."""
        *_, earlier, length = [0.0, *self.lengths]
        rate = min(length / earlier, SLOWEST) if earlier else 0.0
        return length / (1 - rate)

    def is_spent(self, rate: float, shortfall: float, patience: int) -> bool:
        """Whether a new model is the better buy, after a step that left this share of the error.

        Args:
            shortfall: by how much the last point misses the test.
            patience: how many steps cost about as much as a new model.
        """
        if not rate <= SLOW:
            self.slowness += 1 + self.subproblem.dear + (not rate <= sqrt(SLOW))
        if rate > 1 and (self.fresh or len(self.lengths) > 2):
            return True
        newton = self.fresh and self.subproblem.model.detail >= Detail.NEWTON
        if newton and len(self.lengths) == 2 and rate > SLOW**2:
            return True  # Newton's own step was slow, so the later ones will be
        if self.slowness <= patience:
            return False
        # A new model would need some steps too, so a few that are left are worth taking.
        return not (0 < rate <= sqrt(SLOW) and log(shortfall) <= -2 * patience * log(rate))
