"""Plain data from YAML as people write it, within limits."""

import re
from pathlib import Path
from typing import Any

import yaml

from newtonpod import limits
from newtonpod.errors import InputError
from newtonpod.formats.text import read_text

INTEGER = r"[-+]?\d{1,18}"
NUMBER = r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.inf)"
TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """YAML 1.1 would read 1e-7 as text, 010 as 8, and a boundary named `no` as false."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = f"the key {key.value!r:.40} is repeated, or is no plain name"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return {str(key): value for key, value in super().construct_mapping(node, deep).items()}


_Loader.yaml_implicit_resolvers = {}
for _name, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": INTEGER,
    "float": NUMBER,
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(TAG + _name, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: Path) -> Any:
    """Mappings with text keys, lists, numbers, text, booleans and None."""
    # Text pasted from a web page has no-break spaces, which YAML takes for letters.
    text = read_text(path, limits.CONFIG_BYTES).replace("\xa0", " ")
    try:
        _check_size(text, path)
        return _copied(yaml.load(text, _Loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise InputError(
            f"{place}: this is not valid YAML: {getattr(error, 'problem', None) or error}. Indent "
            "with spaces, not tabs, and put expressions in quotes and Windows paths in single ones"
        ) from None


def _check_size(text: str, path: Path) -> None:
    """Counts depth, aliases and expanded values without building anything."""
    values = aliases = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if getattr(event, "tag", None):
            raise InputError(f"{path}: YAML tags, such as !!python, are not allowed")
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"{path}: the alias *{event.anchor} contains itself")
            values, aliases = values + sizes.get(event.anchor, 1), aliases + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        else:
            values += 1
        for count, limit, what in (
            (len(opened), limits.CONFIG_DEPTH, "levels of nesting"),
            (aliases, limits.CONFIG_ALIASES, "aliases"),
            (values, limits.CONFIG_VALUES, "values, with its aliases expanded"),
        ):
            if count > limit:
                raise InputError(f"{path}: the config passes the limit of {limit:,} {what}")


def _copied(data: Any, depth: int = 0) -> Any:
    """The same data without shared parts, so that filling in defaults changes one place."""
    if depth > limits.CONFIG_DEPTH:
        raise InputError(
            f"the config's aliases nest deeper than the limit of {limits.CONFIG_DEPTH}"
        )
    if isinstance(data, dict):
        return {key: _copied(value, depth + 1) for key, value in data.items()}
    return [_copied(item, depth + 1) for item in data] if isinstance(data, list) else data
