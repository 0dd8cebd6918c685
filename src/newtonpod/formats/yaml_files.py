"""Plain data from YAML as people write it, within limits."""

import re
from collections.abc import Collection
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

    names: Collection[str] = ()

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = f"the key {key.value!r:.40} is repeated, or is no plain name"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
            _as_spelt(key)
            if key.value in self.names:
                for item in _names_in(value, key.value):
                    _as_spelt(item)
        return {str(key): value for key, value in super().construct_mapping(node, deep).items()}


def _names_in(node: yaml.Node, key: str) -> list[yaml.Node]:
    """A name, a list of names, or the columns of a mapping {OUTPUT: COLUMN}."""
    if isinstance(node, yaml.MappingNode) and key == "columns":
        return [value for _, value in node.value]
    return node.value if isinstance(node, yaml.SequenceNode) else [node]


def _as_spelt(node: yaml.Node) -> None:
    """Keeps a name such as 1.10, 007 or True as its text."""
    if node.tag in (TAG + "int", TAG + "float", TAG + "bool"):
        node.tag = TAG + "str"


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


def read_yaml(path: Path, names: Collection[str] = ()) -> Any:
    """Mappings with text keys, lists, numbers, text, booleans and None.

    The values of the keys `names` stay text, even where they look like numbers.
    """
    return _parsed(read_text(path, limits.CONFIG_BYTES), str(path), names)


def parse_setting(setting: str, names: Collection[str] = ()) -> dict[str, Any]:
    """KEY=VALUE from a command line, as the line `KEY: VALUE` of a file would be read."""
    key, _, value = setting.partition("=")
    return _parsed(f"{key}: " + value.replace("\n", "\n "), f"--config {setting:.80}", names)


def _parsed(text: str, source: str, names: Collection[str]) -> Any:
    # Text pasted from a web page has no-break spaces, which YAML takes for letters.
    text = text.replace("\xa0", " ")
    try:
        _check_size(text, source)
        loader = _Loader(text)
        loader.names = names
        return _copied(loader.get_single_data())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        raise InputError(
            f"{place}: this is not valid YAML: {getattr(error, 'problem', None) or error}. Indent "
            "with spaces, not tabs, and put expressions in quotes and Windows paths in single ones"
        ) from None


def _check_size(text: str, source: str) -> None:
    """Counts depth, aliases and expanded values without building anything."""
    values = aliases = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if getattr(event, "tag", None):
            raise InputError(f"{source}: YAML tags, such as !!python, are not allowed")
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"{source}: the alias *{event.anchor} contains itself")
            values += sizes.get(event.anchor, 1)
            aliases += 1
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
                raise InputError(f"{source}: the config passes the limit of {limit:,} {what}")


def _copied(data: Any, depth: int = 0) -> Any:
    """The same data without shared parts, so that filling in defaults changes one place."""
    if depth > limits.CONFIG_DEPTH:
        raise InputError(
            f"the config's aliases nest deeper than the limit of {limits.CONFIG_DEPTH}"
        )
    if isinstance(data, dict):
        return {key: _copied(value, depth + 1) for key, value in data.items()}
    return [_copied(item, depth + 1) for item in data] if isinstance(data, list) else data
