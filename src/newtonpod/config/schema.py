"""A config checked against workflow/config.schema.yaml, with messages for people."""

import re
from collections.abc import Iterable, Iterator
from copy import deepcopy
from difflib import get_close_matches
from functools import cache
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from newtonpod.errors import InputError
from newtonpod.locations import ROOT

# For keys that people know from other programs, and that resemble none of ours.
ADVICE = {
    r"problem\.(thermal_)?conductivity": "the conductivity is called diffusion",
    r"problem\.(density|specific_heat|heat_capacity)": "capacity is density × specific heat",
    r"problem\.materials?": "give diffusion and capacity as {SUBDOMAIN: value}",
    r"problem\.(dt|time_step)": "the time step is t_end / steps",
    r"meshes\..*\.units?": "give a scale, such as 0.001 from mm to m",
    r"optimi[sz](e|ation)|goal": "the section for optimal control is called ocp",
    r"fit": "the section for a fit is called calibrate",
}


@cache
def schema() -> dict[str, Any]:
    return yaml.safe_load((ROOT / "workflow" / "config.schema.yaml").read_text(encoding="utf-8"))


def validate(config: Any) -> None:
    """Raises an InputError for the first mistake, or fills in the defaults."""
    errors = list(Draft202012Validator(schema()).iter_errors(config))
    if errors:
        # A misspelt key is also a missing one; naming the misspelling helps more.
        raise InputError(_message(min(errors, key=lambda e: e.validator != "additionalProperties")))
    _fill_defaults(config, schema())


def input_files(config: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The mappings of a valid config whose `file` the schema calls a path, by their dotted keys."""
    return list(_input_files(config, [schema()], []))


def _input_files(
    value: Any, rules: list[Any], path: list[str | int]
) -> Iterator[tuple[str, dict[str, Any]]]:
    rules = [each for rule in rules for each in _with_alternatives(rule)]
    if isinstance(value, list) and rules:
        for i, item in enumerate(value):
            yield from _input_files(item, [rule.get("items") for rule in rules], [*path, i])
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = [each for rule in rules for each in _rules_of_key(rule, key)]
            if key == "file" and any(rule.get("format") == "path" for rule in inner):
                yield _dotted(path), value
            else:
                yield from _input_files(item, inner, [*path, key])


def _with_alternatives(rule: Any) -> Iterator[dict[str, Any]]:
    if isinstance(rule, dict):
        yield rule
        for key in ("anyOf", "oneOf", "allOf"):
            for alternative in rule.get(key, []):
                yield from _with_alternatives(alternative)


def _rules_of_key(rule: dict[str, Any], key: str) -> list[dict[str, Any]]:
    patterns = rule.get("patternProperties", {})
    found = [patterns[pattern] for pattern in patterns if re.search(pattern, key)]
    if key in rule.get("properties", {}):
        found.append(rule["properties"][key])
    return [each for each in found or [rule.get("additionalProperties")] if isinstance(each, dict)]


def _fill_defaults(section: dict[str, Any], rules: dict[str, Any]) -> None:
    for key, rule in rules.get("properties", {}).items():
        if key not in section and "default" in rule:
            section[key] = deepcopy(rule["default"])
        if isinstance(section.get(key), dict):
            _fill_defaults(section[key], rule)


def _message(error: ValidationError) -> str:
    path = list(error.absolute_path)
    rules = error.schema
    given: Any = error.instance
    assert isinstance(rules, dict)
    if error.validator == "additionalProperties":
        known = list(rules["properties"])
        key = next(key for key in given if key not in known)
        label = _dotted([*path, key])
        return f"unknown key {label:.80}; {_remedy(label, key, rules)}"
    if error.validator == "required":
        key = next(key for key in rules["required"] if key not in given)
        return f"{_dotted([*path, key])} is missing; give {rules['properties'][key]['description']}"
    return f"{_dotted(path) or 'the config'} cannot be {given!r:.80}; give {rules['description']}"


def _remedy(label: str, key: str, rules: dict[str, Any]) -> str:
    """For an unknown key of a mapping with these rules."""
    known = list(rules["properties"])
    allowed = f"Allowed here: {', '.join(known)}"
    for pattern, advice in ADVICE.items():
        if re.fullmatch(pattern, label):
            return f"{advice}. {allowed}"
    if close := get_close_matches(key, known, 1):
        return f"did you mean {close[0]!r}? {allowed}"
    if rules["type"] != "object":  # perhaps no mapping should stand here at all
        return f"give {rules['description']}"
    return f"remove it. {allowed}"


def _dotted(path: Iterable[str | int]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")
