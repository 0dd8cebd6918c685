"""Pseudo-transient continuation, for equations that Newton's method does not solve from afar.

Each step solves R(y) + inertia × (E(y) − E(start)) = 0, which is backward Euler with the time step
1 / inertia. The greater the inertia, the nearer its root stays to the start.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from newtonpod.arrays import Array
from newtonpod.stepping.newton import NoConvergence


@dataclass(frozen=True)
class Continuation:
    """How the inertia follows the steps' success.

    Attributes:
        rise, fall: its factor after a step that fails, and its divisor after one that does not.
        least, most: from the least it falls to 0; past the most the last failure is raised.
        attempts: the steps that are tried in all.
    """

    rise: float
    fall: float
    least: float
    most: float
    attempts: int

    def states(
        self, relax: Callable[[Array, float], Array], state: Array, inertia: float
    ) -> Iterator[tuple[Array, float]]:
        """Each new state with the inertia that led to it. `relax` takes a start and an inertia."""
        for _ in range(self.attempts):
            try:
                state = relax(state, inertia)
            except NoConvergence:
                inertia = max(self.rise * inertia, self.least)
                if inertia > self.most:
                    raise
            else:
                yield state, inertia
                inertia = inertia / self.fall if inertia > self.least else 0.0
