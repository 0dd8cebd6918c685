"""Ways to say how far a model's states are from full-order runs, against what is allowed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import scipy.linalg

from newtonpod.arrays import Array
from newtonpod.bases.basis import AT_REST, Basis, weighted
from newtonpod.bases.pod import gram_schmidt
from newtonpod.bases.training import Run, spread
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem import checks

SHARE_OF_RANGE = 1e-3  # the nodal error that is allowed where none is given
NEGLIGIBLE = 1e-2  # of the allowed error; a projection's is not followed below that
LEVELS, NODES = 12, 3_000  # of each run and of the mesh, for the nodal errors of projections

AllowedError = Callable[[Array], Array]  # from each field's nodal range to its nodal error


def allowed_by(fom: FullModel, max_error: Any) -> AllowedError:
    """For `max_error` as a user gives it. "auto" is a share of the range, and above round-off."""
    if isinstance(max_error, str) and max_error == "auto":
        levels = np.abs(fom.initial).reshape(fom.blocks, -1).max(axis=1)
        return lambda ranges: SHARE_OF_RANGE * np.maximum(ranges, AT_REST * levels)
    return NodalError.given(fom, max_error).nodal


class Accuracy(Protocol):
    """Errors as multiples of the allowed one. `goal` says in words what that is."""

    goal: str

    def nodal(self, ranges: Array) -> Array:
        """(fields,) about the nodal errors that it allows to fields that move over such ranges."""

    def of(self, states: Array, run: Run) -> float:
        """For a model's nodal values under the run's control."""

    def of_projections(self, basis: Basis, runs: Sequence[Run]) -> Array:
        """(size,) the worst for the runs' projections on each prefix of the basis."""

    def of_likely(self, basis: Basis) -> Array:
        """(size,) the same for the worst states that the basis has kept, or zeros."""


class RelativeError:
    """In L²(0,T;H¹), of the worst field."""

    def __init__(self, fom: FullModel, tolerance: float) -> None:
        self._fom, self._tolerance = fom, tolerance
        self.goal = f"the tolerance {tolerance:g}"

    def nodal(self, ranges: Array) -> Array:
        return self._tolerance * ranges

    def of(self, states: Array, run: Run) -> float:
        errors, norms = map(self._norms, (states - run.states, run.states))
        return float((errors / np.where(norms > 0, norms, 1)).max()) / self._tolerance

    def of_projections(self, basis: Basis, runs: Sequence[Run]) -> Array:
        product = weighted(self._fom.space.h1, basis.weights)
        modes = basis.modes if basis.likely is None else gram_schmidt(basis.modes, product)
        duals = product @ modes.T
        return np.max([self._missed(basis, modes, duals, run) for run in runs], axis=0)

    def _missed(self, basis: Basis, modes: Array, duals: Array, run: Run) -> Array:
        fom = self._fom
        d = run.states - basis.centre(fom)
        coefficients = d @ duals
        energies = fom.problem.time_weights(len(run.control)) @ coefficients**2
        tails = np.append(np.cumsum(energies[::-1])[::-1][1:], 0.0)
        rest, whole = (
            basis.weights @ self._norms(z) ** 2 for z in (d - coefficients @ modes, run.states)
        )
        return np.sqrt((tails + rest) / (whole or 1)) / self._tolerance

    def of_likely(self, basis: Basis) -> Array:
        return np.zeros(len(basis))  # a mean over time varies little between controls

    def _norms(self, states: Array) -> Array:
        """A shortened run counts as zero after its end."""
        missing = self._fom.problem.steps + 1 - len(states)
        return self._fom.field_norms(np.pad(states, ((0, missing), (0, 0))))


class NodalError:
    """The largest at any node and time, in each field's own units."""

    def __init__(self, fom: FullModel, allowed: Array, goal: str) -> None:
        self.goal = goal
        self._fom = fom
        self._by_field = allowed
        self._allowed = np.repeat(allowed, fom.space.size)

    def nodal(self, ranges: Array) -> Array:
        return self._by_field

    @classmethod
    def given(cls, fom: FullModel, max_error: Any) -> "NodalError":
        """From a number, or from numbers by field; fields that are left out are free."""
        names = fom.problem.expression
        by_field = (
            max_error if isinstance(max_error, Mapping) else dict.fromkeys(names.fields, max_error)
        )
        if not by_field:
            raise InputError(f"max_error names no field; use one of {', '.join(names.fields)}")
        allowed = np.full(fom.blocks, np.inf)
        for name, value in by_field.items():
            number = names.fields.index(names.field(name, "max_error"))
            allowed[number] = checks.positive(value, "max_error")
        return cls(fom, allowed, f"max_error = {max_error}")

    @classmethod
    def by_range(cls, fom: FullModel, runs: Sequence[Run]) -> "NodalError":
        """A fixed share of the widest range over which a node's value moves in the runs."""
        high = np.max([run.states.max(axis=0) for run in runs], axis=0)
        low = np.min([run.states.min(axis=0) for run in runs], axis=0)
        ranges, levels = (v.reshape(fom.blocks, -1).max(axis=1) for v in (high - low, abs(high)))
        allowed = SHARE_OF_RANGE * np.where(ranges > 1e-9 * levels, ranges, np.inf)
        return cls(fom, allowed, f"{SHARE_OF_RANGE:.1%} of the range over which the state moves")

    def of(self, states: Array, run: Run) -> float:
        return float((np.abs(states - run.states).max(axis=0) / self._allowed).max())

    def of_projections(self, basis: Basis, runs: Sequence[Run]) -> Array:
        states = np.vstack([run.states[spread(len(run.states), LEVELS)] for run in runs])
        return self._missed(basis, states - basis.centre(self._fom))

    def of_likely(self, basis: Basis) -> Array:
        if basis.likely is None:
            return np.zeros(len(basis))
        tails = np.cumsum(basis.likely[:, ::-1] ** 2, axis=1)[:, ::-1]
        worst = np.unique(tails[:, : 5 * LEVELS].argmax(axis=0))
        return self._missed(basis, basis.likely[worst] @ basis.modes)

    def _missed(self, basis: Basis, d: Array) -> Array:
        """In L², whose nodal errors are nearer to those of Galerkin's method than H¹'s are."""
        product = weighted(self._fom.space.mass, basis.weights)
        duals = product @ basis.modes.T
        factor = np.linalg.cholesky(basis.modes @ duals)
        coefficients = scipy.linalg.solve_triangular(factor, (d @ duals).T, lower=True)
        # The errors are largest where some mode is, so a few nodes serve.
        summits = np.abs(basis.modes).reshape(len(basis), self._fom.blocks, -1).argmax(axis=2)
        summits += np.arange(self._fom.blocks) * self._fom.space.size
        nodes = np.union1d(spread(self._fom.size, NODES), summits)
        modes = scipy.linalg.solve_triangular(factor, basis.modes[:, nodes], lower=True)
        d, allowed = d[:, nodes], self._allowed[nodes]
        errors = []
        for shares, mode in zip(coefficients, modes, strict=True):
            d -= np.outer(shares, mode)
            errors.append((np.abs(d).max(axis=0) / allowed).max())
            if errors[-1] < NEGLIGIBLE:
                break
        return np.pad(np.minimum.accumulate(errors), (0, len(basis) - len(errors)), mode="edge")
