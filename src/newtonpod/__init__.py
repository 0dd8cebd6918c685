"""Reduced-order optimal control of semilinear parabolic equations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from newtonpod.errors import ConvergenceError, InputError, NewtonpodError
from newtonpod.version import __version__

if TYPE_CHECKING:
    from newtonpod import meshes
    from newtonpod.control.mixed_integer import solve_mixed_integer
    from newtonpod.control.mpc import Controller
    from newtonpod.control.ocp import solve_ocp
    from newtonpod.control.rounding import round_modes
    from newtonpod.control.tracking import Tracking
    from newtonpod.model.full import FullModel
    from newtonpod.model.problem import Problem
    from newtonpod.model.simplified_newton import simplified_newton
    from newtonpod.reduction.build import build_basis
    from newtonpod.reduction.sizing import reduce
    from newtonpod.study.models import open_model, open_trajectory
    from newtonpod.study.signals import read_signal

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
    "Problem": "model.problem",
    "Tracking": "control.tracking",
    "build_basis": "reduction.build",
    "open_model": "study.models",
    "open_trajectory": "study.models",
    "read_signal": "study.signals",
    "reduce": "reduction.sizing",
    "round_modes": "control.rounding",
    "simplified_newton": "model.simplified_newton",
    "solve_mixed_integer": "control.mixed_integer",
    "solve_ocp": "control.ocp",
}


def __getattr__(name: str) -> Any:
    if name == "meshes":
        return import_module("newtonpod.meshes")
    if name in _HOMES:
        return getattr(import_module(f"newtonpod.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'newtonpod' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
