"""A linearised equation, for many controls at once, in a subspace that grows to fit."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.subspace import NOISE, Subspace
from newtonpod.bases.training import steps_within_reach
from newtonpod.model.full import FullModel

PROBES = 8  # random sums of the residual in each round
SHARE = 0.03  # of the largest correction, under which others wait for a later round
MOST_VECTORS = 300  # for each field
ENOUGH = 3e-4  # the error with which a full space serves; full-order runs would gain little


class Diverges(ArithmeticError):
    """The linearisation is too far from the equation under these controls."""


class Forcing(NamedTuple):
    """Σ_j signals[k, sample, j] loads[j] in step k, for loads (n, unknowns)."""

    loads: Array
    signals: Array


class Responses:
    """C ḋ + J d = forcings + source from d_0, by Galerkin's method.

    The subspace grows by random sums of the residual, each solved with C + τ J. The step τ lies
    between Δt and the horizon, so that neither end of that range takes many rounds.
    """

    def __init__(self, fom: FullModel, jacobian: Matrix, space: Subspace, samples: int) -> None:
        problem = fom.problem
        self._fom = fom
        self._jacobian = jacobian
        self.space = space
        self._samples = samples
        self._tau = problem.dt * max(problem.steps**0.5 / 2, 1)
        self._solver = fom.factorize(fom.capacity + self._tau * jacobian)
        self._matrices = np.zeros((2, 0, 0))
        self._random = np.random.default_rng(0)
        self.noise = NOISE * space.sizes(fom.y_bar[None])

    def solve(
        self, start: Array, forcings: list[Forcing], source: Array | None, tolerance: float
    ) -> Array:
        """(steps + 1, samples, size) coordinates of d, whose error is about `tolerance` of it.

        Many controls may fill the space first. The error is then at most `ENOUGH`.
        `source` (steps, unknowns) acts on all samples alike.
        """
        loads = np.vstack([forcing.loads for forcing in forcings])
        signals = np.concatenate([forcing.signals for forcing in forcings], axis=2)
        signals = signals.reshape(self._fom.problem.steps * self._samples, len(loads))
        space = self.space
        tested = None
        tested_source = None
        initial = space.coordinates(start[None])[0]
        while True:
            tested = self._tested(loads, tested)
            if source is not None:
                tested_source = self._tested(source, tested_source)
            initial = np.pad(initial, (0, len(space) - len(initial)))
            d = self._galerkin(initial, signals, tested, tested_source)
            sizes = space.sizes_of(d)
            before = len(space)
            if not np.isfinite(sizes).all():
                raise Diverges
            large = before > 2 * PROBES * space.fields
            if large and self._runs_away(d):
                raise Diverges
            corrections = self._corrections(d, signals, loads, source)
            if before <= MOST_VECTORS * space.fields:
                space.add(corrections, np.maximum(tolerance * sizes, self.noise), SHARE)
            elif (space.sizes(corrections) > np.maximum(ENOUGH * sizes, self.noise)).any():
                raise Diverges
            if len(space) == before:
                if not large and self._runs_away(d):
                    raise Diverges
                return d

    def _tested(self, loads: Array, known: Array | None) -> Array:
        """(n, size) loads (n, unknowns) on the space's vectors, of which some are `known`."""
        known = np.zeros((len(loads), 0)) if known is None else known
        return np.hstack([known, loads @ self.space.vectors[known.shape[1] :].T])

    def _runs_away(self, d: Array) -> bool:
        own = self.space.owners == self.space.owners[:1]
        first = d if own.all() else d[:, :, own]  # of the fields; a copy is dear on long horizons
        change = (first - first[0]).reshape(len(d), -1)
        return steps_within_reach(np.sqrt(np.einsum("kn,kn->k", change, change))) < len(d) - 1

    def _galerkin(
        self, initial: Array, signals: Array, loads: Array, source: Array | None
    ) -> Array:
        """(steps + 1, samples, size) from `initial` (size,), by the θ-scheme in the space.

        The forcing is signals (steps × samples, n) @ loads (n, size), plus source (steps, size).
        """
        problem = self._fom.problem
        size = len(initial)
        capacity, jacobian = self._reduced_matrices()
        implicit, explicit = self._fom.scheme.sides(capacity, jacobian)
        try:
            inverse = np.linalg.inv(implicit).T
        except np.linalg.LinAlgError:
            raise Diverges from None
        propagator = explicit.T @ inverse
        inverse *= problem.dt  # for the loads
        d = np.empty((problem.steps + 1, self._samples, size))
        d[0] = initial
        np.matmul(signals, loads @ inverse, out=d[1:].reshape(len(signals), size))
        if source is not None:
            d[1:] += (source @ inverse)[:, None]
        for before, after in pairwise(d):
            after += before @ propagator
        return d

    def _reduced_matrices(self) -> Array:
        """(2, size, size) C and J. Only the rows and columns of new vectors are computed."""
        vectors = self.space.vectors
        known = self._matrices.shape[1]
        matrices = np.zeros((2, len(vectors), len(vectors)))
        matrices[:, :known, :known] = self._matrices
        fresh = np.ascontiguousarray(vectors[known:].T)
        for reduced, matrix in zip(matrices, (self._fom.capacity, self._jacobian), strict=True):
            reduced[:, known:] = columns = vectors @ (matrix @ fresh)
            reduced[known:] = (columns if self._fom.symmetric else vectors @ (matrix.T @ fresh)).T
        self._matrices = matrices
        return matrices

    def _corrections(self, d: Array, signals: Array, loads: Array, source: Array | None) -> Array:
        """(PROBES, unknowns) whose mean size is about that of the error in d."""
        fom, problem = self._fom, self._fom.problem
        count = problem.steps * self._samples
        mix = self._random.normal(0, self._tau / count**0.5, (PROBES, count))
        later, earlier = (mix @ part.reshape(count, d.shape[2]) for part in (d[1:], d[:-1]))
        both = np.vstack([fom.scheme.rate(earlier, later), fom.scheme.mean(earlier, later)])
        rate, mean = np.split(both @ self.space.vectors, 2)
        residual = -(fom.capacity @ rate.T + self._jacobian @ mean.T).T
        residual += mix @ signals @ loads
        if source is not None:
            residual += mix.reshape(PROBES, problem.steps, -1).sum(axis=2) @ source
        return self._solver(fom.tested(residual), accuracy=0.3)  # later rounds mend the rest
