"""One entry to all methods of building a basis."""

from dataclasses import replace
from typing import Any

from newtonpod.bases.basis import Basis
from newtonpod.bases.excitation import ACTIVATION, Excitation
from newtonpod.bases.paper.algorithm_2 import algorithm_2
from newtonpod.bases.paper.joint import joint_basis, merge_bases
from newtonpod.bases.paper.sampled import sampled_basis
from newtonpod.bases.snapshots import snapshot_basis
from newtonpod.bases.trajectories import trajectory_basis
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem import checks
from newtonpod.progress import showing
from newtonpod.reduction.auto import auto_basis, default_samples

METHODS = ("auto", "paper", "joint", "sampled", "trajectories", "modes")


def build_basis(
    fom: FullModel,
    method: str = "auto",
    *,
    cutoff: float | None = None,
    amplitude: Any = None,
    bounds: Any = None,
    samples: int | None = None,
    newton_steps: int = 3,
    seed: int = 0,
    snapshots: Any = None,
    progress: bool = False,
) -> Basis:
    """A basis that is built once, offline, and serves all controls of about the given size.

    Args:
        method: "auto" (the states under random controls, in low-rank form), "paper"
            (Algorithm 2), "joint" (both Newton steps, weighted by size), "sampled" (simplified
            Newton steps on random controls), "trajectories" (nonlinear solves), or "modes" (for
            switched controls: one joint basis for each, merged by POD, or else "auto").
        cutoff: "paper" keeps σ² > cutoff; by default 1e-8, on the scale of the state.
        amplitude: the expected RMS deviation from ū, for all controls or for each. The default is
            half the way to the farther of `bounds`, else |ū| / 2, else 1.
        bounds: `[low, high]`, or one such pair per control; random controls keep to them.
        samples: how many random controls; by default 8 and 2 more for each control. "auto" takes
            4 more for each parameter, and at least 28 where it grows.
        newton_steps: simplified Newton steps for each of them in "sampled".
        snapshots: (n, unknowns) nodal states of one's own, or trajectories, in place of a method's.
        progress: draw progress bars.
    """
    checks.choice(method, "method", METHODS)
    excitation = Excitation.of(fom.problem, amplitude, ACTIVATION if method == "modes" else bounds)
    cutoff = None if cutoff is None else checks.positive(cutoff, "cutoff")
    seed = checks.whole(seed, "seed", 0)
    samples = None if samples is None else checks.whole(samples, "samples", 1, 10_000)
    newton_steps = checks.whole(newton_steps, "newton_steps", 1, 1_000)
    if snapshots is not None:
        if method != "auto":
            raise InputError(f"snapshots take the place of a method; leave out {method!r}")
        basis = snapshot_basis(fom, snapshots, excitation)
        return replace(
            basis, constants=fom.problem.equation_constants, ranges=fom.problem.parameters
        )
    with showing(progress):
        basis = _built(fom, method, excitation, cutoff, samples, newton_steps, seed)
    ranges = {} if basis.likely is None else fom.problem.parameters
    return replace(basis, constants=fom.problem.equation_constants, ranges=ranges)


def _built(
    fom: FullModel,
    method: str,
    excitation: Excitation,
    cutoff: float | None,
    samples: int | None,
    newton_steps: int,
    seed: int,
) -> Basis:
    if method == "auto":
        return auto_basis(fom, excitation, samples, seed)
    if method == "paper":
        return algorithm_2(fom, cutoff, excitation)
    if method == "joint":
        return joint_basis(fom, excitation)
    if method == "modes" and fom.problem.why_not_polynomial:
        return replace(auto_basis(fom, excitation, samples, seed), method="modes")
    if method == "modes":
        modes = range(len(fom.problem.controls))
        return merge_bases(fom, [joint_basis(fom, excitation, mode) for mode in modes])
    samples = samples or default_samples(fom.problem, method)
    if method == "sampled":
        return sampled_basis(fom, excitation, samples, newton_steps, seed)
    return trajectory_basis(fom, excitation, samples, seed)
