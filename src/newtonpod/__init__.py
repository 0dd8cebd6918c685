"""Simulation, fitting and reduced-order optimal control of heat and reaction."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from newtonpod.errors import ConvergenceError, InputError, NewtonpodError
from newtonpod.version import __version__

if TYPE_CHECKING:
    from newtonpod import meshes
    from newtonpod.artefacts.opening import open_model, open_trajectory
    from newtonpod.calibration.fit import calibrate
    from newtonpod.control.mpc import Controller
    from newtonpod.control.objectives.tracking import Tracking
    from newtonpod.control.ocp import evaluate, solve_ocp
    from newtonpod.formats.signals import read_signal
    from newtonpod.model.full import FullModel
    from newtonpod.model.simplified_newton import simplified_newton
    from newtonpod.problem.problem import Problem
    from newtonpod.reduction.build import build_basis
    from newtonpod.reduction.sizing import reduce
    from newtonpod.switching.mixed_integer import solve_mixed_integer
    from newtonpod.switching.rounding import round_modes

__all__ = [
    "Controller",
    "ConvergenceError",
    "FullModel",
    "InputError",
    "NewtonpodError",
    "Problem",
    "Tracking",
    "__version__",
    "build_basis",
    "calibrate",
    "evaluate",
    "meshes",
    "open_model",
    "open_trajectory",
    "read_signal",
    "reduce",
    "round_modes",
    "simplified_newton",
    "solve_mixed_integer",
    "solve_ocp",
]

# Names are imported on first use, because every job of the workflow pays for what it imports.
_HOMES = {
    "Controller": "control.mpc",
    "FullModel": "model.full",
    "Tracking": "control.objectives.tracking",
    "build_basis": "reduction.build",
    "calibrate": "calibration.fit",
    "open_model": "artefacts.opening",
    "open_trajectory": "artefacts.opening",
    "read_signal": "formats.signals",
    "reduce": "reduction.sizing",
    "round_modes": "switching.rounding",
    "simplified_newton": "model.simplified_newton",
    "solve_mixed_integer": "switching.mixed_integer",
    "solve_ocp": "control.ocp",
    "evaluate": "control.ocp",
}


def __getattr__(name: str) -> Any:
    if name == "meshes":
        return import_module("newtonpod.meshes")
    if name == "Problem":  # it adds nothing to the interface, so type checkers see its base
        return import_module("newtonpod.formats.table_files").ProblemWithFiles
    if name in _HOMES:
        return getattr(import_module(f"newtonpod.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'newtonpod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
