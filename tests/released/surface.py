"""Describes the public interface as plain data. interface.json holds that of release d93de26."""

import argparse
import inspect

import yaml
from problems import paper_model, switched_model

import newtonpod as npod
from newtonpod import cli
from newtonpod.locations import ROOT


def parameters(function):
    """[name, kind, default] of each argument; a required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def public_objects():
    """One of each object that the library hands to its users."""
    fom, switched = paper_model(4, steps=4), switched_model(steps=4)
    basis, tracking = npod.build_basis(fom, "joint"), npod.Tracking(0.5, 1e-3)
    rom = npod.reduce(fom, basis, 3)
    controller = npod.Controller(rom, tracking, 2)
    return {
        "newtonpod": npod,
        "meshes": npod.meshes,
        "Mesh": fom.mesh,
        "Problem": fom.problem,
        "FullModel": fom,
        "Basis": basis,
        "ReducedModel": rom,
        "Trajectory": rom.solve([2]),
        "Tracking": tracking,
        "Optimum": npod.solve_ocp(rom, tracking),
        "Controller": controller,
        "Decision": controller.step(fom.initial),
        "SwitchedOptimum": npod.solve_mixed_integer(switched, tracking),
        "Rounding": npod.round_modes([0, 1], [[0.5, 0.5]]),
    }


def config_keys(rules=None, prefix=""):
    """Dotted keys of the schema, and `key=value` for each value of a choice."""
    if rules is None:
        rules = yaml.safe_load((ROOT / "workflow/config.schema.yaml").read_text())
    keys = {f"{prefix}={value}" for value in rules.get("enum", [])}
    for name, rule in rules.get("properties", {}).items():
        keys |= {f"{prefix}.{name}", *config_keys(rule, f"{prefix}.{name}")}
    for rule in [*rules.get("patternProperties", {}).values(), *filter(None, [rules.get("items")])]:
        keys |= config_keys(rule, f"{prefix}.*")
    return keys


def commands():
    """The flags and positional arguments of each command."""
    (choices,) = (
        action.choices
        for action in cli._parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        name: [flag for a in parser._actions for flag in a.option_strings or [a.dest]]
        for name, parser in choices.items()
    }
