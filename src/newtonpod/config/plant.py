"""The plant of a config's `mpc` section: how it differs from the model, and what reads it."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from newtonpod.config.inputs import problem_of
from newtonpod.config.objectives import disturbance_of
from newtonpod.control.estimation.sensors import Sensors
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.parts import DEFAULT


def plant_of(fom: FullModel, config: Mapping[str, Any]) -> FullModel:
    """The model, but with `mpc.plant_constants`, which are expressions in the model's constants."""
    if not config["mpc"].get("plant_constants"):
        return fom
    terms = _plant_terms(fom, config)
    try:
        return FullModel(problem_of(terms), fom.mesh)
    except InputError as error:
        raise InputError(f"with plant_constants, {error}") from None


def disturbed_plant(fom: FullModel, config: Mapping[str, Any]) -> FullModel:
    """The plant over all steps of the loop, with the disturbance among its sources."""
    mpc, terms = config["mpc"], deepcopy(_plant_terms(fom, config))
    terms["steps"] = mpc["steps"]
    terms["t_end"] = mpc["steps"] * fom.problem.dt
    for name, disturbance in disturbance_of(fom.problem, mpc).items():
        field = terms["fields"][name] if "fields" in terms else terms
        given = field.get("source", 0)
        sources = {DEFAULT: 0, **given} if isinstance(given, Mapping) else {DEFAULT: given}
        field["source"] = {place: f"({s}) + ({disturbance.text})" for place, s in sources.items()}
    return FullModel(problem_of(terms), fom.mesh)


def check_plant(fom: FullModel, config: Mapping[str, Any]) -> None:
    """Raises an InputError for a mistake in the plant's keys."""
    plant_of(fom, config)
    mpc = config["mpc"]
    if "sensors" in mpc or "noise" in mpc:
        Sensors(fom, mpc.get("sensors"), mpc.get("noise"))


def _plant_terms(fom: FullModel, config: Mapping[str, Any]) -> dict[str, Any]:
    """The section `problem` with the plant's constants, and the model's fitted ones."""
    problem = fom.problem
    constants = {**config["problem"].get("constants", {}), **fom.parameters}
    for name, formula in config["mpc"].get("plant_constants", {}).items():
        if name not in problem.constants:
            known = ", ".join(problem.constants) or "none"
            raise InputError(f"plant_constants.{name} is not among problem.constants ({known})")
        constants[name] = problem.expression(formula, (), f"plant_constants.{name}").tree.value
    return {**config["problem"], "constants": constants, "parameters": None}
