"""The weights of the θ-scheme. `Step` and all that steps a projected equation take them here."""

from dataclasses import dataclass
from typing import Any, TypeVar

from newtonpod.arrays import Array

End = TypeVar("End")


@dataclass(frozen=True)
class ThetaScheme:
    """E(after) − E(before) + Δt (θ F(after) + (1 − θ) F(before)) = Δt s,  for d/dt E + F = s."""

    dt: float
    theta: float

    def sides(self, enthalpy: Any, outflow: Any) -> tuple[Any, Any]:
        """E + Δt θ F and E − Δt (1 − θ) F, of two sums of terms or of their derivatives."""
        implicit = enthalpy + self.dt * self.theta * outflow
        explicit = enthalpy + self.dt * (self.theta - 1) * outflow
        return implicit, explicit

    def ends(self, before: End, after: End) -> list[tuple[float, End]]:
        """The ends of a step at which F counts, each with its weight."""
        if self.theta == 1:
            return [(1.0, after)]
        return [(self.theta, after), (1 - self.theta, before)]

    def mean(self, before: Array, after: Array) -> Array:
        """Of values at the two ends of a step, with the weights that F has."""
        return self.theta * after + (1 - self.theta) * before

    def rate(self, before: Array, after: Array) -> Array:
        """What stands for the derivative in time, from values at the two ends of a step."""
        return (after - before) / self.dt
