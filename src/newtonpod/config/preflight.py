"""Everything about a config that can be checked on its meshes without solving anything."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from newtonpod import limits
from newtonpod.bases.excitation import Excitation
from newtonpod.config.inputs import signal_of, switched_problem
from newtonpod.config.objectives import disturbance_of, stored_target, tracking_of
from newtonpod.config.plant import check_plant
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.model.full import FullModel
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.problem import Problem
from newtonpod.switching.mixed_integer import switching_limits


@contextmanager
def about(label: str) -> Iterator[None]:
    """Puts a config key before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def preflight(
    config: Mapping[str, Any], meshes: Mapping[str, Mesh], open_target: Callable[[str], Any]
) -> None:
    """Raises an InputError for the first mistake. `open_target` reads a stored trajectory."""
    problem = Problem(**config["problem"])
    ocp, mpc, switching = (config.get(key, {}) for key in ("ocp", "mpc", "mixed_integer"))
    for key in ("ocp", "mpc", "basis"):
        control_bounds(config.get(key, {}).get("bounds"), len(problem.controls), f"{key}.bounds")
    Excitation.of(problem, config["basis"].get("amplitude"))
    for key, name in (("approximation", "control"), ("ocp", "target_control"), ("ocp", "start")):
        if name in config.get(key, {}):
            signal_of(problem, config[key][name], f"{key}.{name}")
    for name, mesh in meshes.items():
        with about(f"on meshes.{name}"):
            fom = FullModel(problem, mesh)
        if name in ocp.get("meshes", ()):
            with about("ocp"):
                path = stored_target(ocp)
                tracking_of(ocp, open_target(path) if path else ocp.get("target", 0)).check(fom)
        if name == mpc.get("mesh"):
            with about("mpc"):
                _check_mpc(fom, mpc)
                check_plant(fom, config)
        if name == switching.get("mesh"):
            with about("mixed_integer"):
                _check_switching(FullModel(Problem(**switched_problem(config)), mesh), switching)


def _check_mpc(fom: FullModel, mpc: Mapping[str, Any]) -> None:
    if mpc["steps"] * fom.size > limits.TRAJECTORY_VALUES:
        raise InputError(f"steps × unknowns is over the limit of {limits.TRAJECTORY_VALUES:,}")
    for source in disturbance_of(fom.problem, mpc).values():
        for t in fom.problem.midpoints(0, mpc["steps"] if "t" in source.variables else 1):
            fom.space.cells.sample(source, t=t)
    for point in mpc["set_points"]:
        fom.problem.per_control(point.get("steady_control", 0), "a set point's steady_control")
        tracking_of(mpc, point.get("target", 0)).check(fom, mpc["horizon"])


def _check_switching(fom: FullModel, section: Mapping[str, Any]) -> None:
    for intervals in section["grids"]:
        switching_limits(fom.problem, intervals)
    switching_limits(
        fom.problem, section["intervals"], section.get("max_switches"), section.get("min_dwell")
    )
    tracking_of(section).check(fom)
