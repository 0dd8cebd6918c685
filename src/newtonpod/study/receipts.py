"""What each result was made from, noted beside it, and whether that still holds.

A receipt has a job's part of the config, the fingerprint of its code, and a signature of each input
and output. It has no dates and no absolute paths, so it stays true in a copy of the results.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from newtonpod.formats.atomic import writing

SAMPLE_BYTES = 2**17


class Declared(NamedTuple):
    """A job as its rule declares it. `inputs` is None while they wait for a checkpoint."""

    config: str
    code: str
    inputs: Sequence[str] | None
    outputs: Sequence[str]


def terms(config: str, code: str, inputs: Iterable[str], outputs: Sequence[str]) -> dict[str, Any]:
    """What a job with the parameters `config` and `code` makes its outputs from."""
    return {"config": json.loads(config), "code": code, "inputs": _signatures(inputs, outputs)}


def write_receipt(made_from: dict[str, Any], outputs: Sequence[str], provisional: str = "") -> None:
    """For the `terms` at the job's start. `provisional` says why the job is to be repeated."""
    receipt = {**made_from, "outputs": _signatures(outputs, outputs), "provisional": provisional}
    with writing(_receipt_file(outputs)) as partial:
        partial.write_text(json.dumps(receipt))


def accept(job: Declared) -> bool:
    """Gives a job's outputs a receipt and a mark as they are.

    False if one of them is missing, or an input is: no later run would make that input.
    """
    if job.inputs is None or not all(Path(path).exists() for path in [*job.inputs, *job.outputs]):
        return False
    for path in job.outputs:
        with writing(_mark_file(path)) as partial:
            partial.write_text(json.dumps(_signatures([path], [path])))
    write_receipt(terms(job.config, job.code, job.inputs, job.outputs), job.outputs)
    return True


def is_accepted(path: str) -> bool:
    """Whether a file is still as `accept` found it."""
    try:
        return json.loads(_mark_file(path).read_bytes()) == _signatures([path], [path])
    except (OSError, ValueError):
        return False


def objection(config: str, code: str, inputs: Iterable[str] | None, outputs: Sequence[str]) -> str:
    """Why a job's outputs cannot be kept, or nothing. Inputs that are not yet known are None."""
    try:
        receipt = json.loads(_receipt_file(outputs).read_bytes())
        then = {key: receipt[key] for key in ("config", "code", "inputs", "outputs")}
    except (OSError, ValueError, KeyError, TypeError):
        return "Nothing says what the output was made from"
    if provisional := receipt.get("provisional"):
        return f"The job {provisional}"
    now = terms(config, code, inputs or (), outputs)
    if key := changed_key(then["config"], now["config"]):
        return f"{key} has changed in the config"
    if then["code"] != now["code"]:
        return "The code has changed"
    if name := _changed_file(then["outputs"], _signatures(outputs, outputs)):
        return f"The output {name} is not as its job left it"
    if inputs is not None and (name := _changed_file(then["inputs"], now["inputs"])):
        return f"The input {name} has changed"
    return ""


def changed_key(old: Any, new: Any) -> str:
    """The first dotted key at which two configs differ, or nothing. The order of keys counts."""
    if not (isinstance(old, dict) and isinstance(new, dict)) or json.dumps(old) == json.dumps(new):
        return ""
    for key in {**old, **new}:
        if key not in old or key not in new or json.dumps(old[key]) != json.dumps(new[key]):
            return ".".join(filter(None, [key, changed_key(old.get(key), new.get(key))]))
    return next(before for before, after in zip(old, new, strict=True) if before != after)


def _receipt_file(outputs: Sequence[str]) -> Path:
    first = Path(outputs[0])
    return first.with_name(f".{first.name}.json")


def _mark_file(path: str) -> Path:
    return Path(path).with_name(f".{Path(path).name}.touched")


def _changed_file(old: list[list[str]], new: list[list[str]]) -> str:
    pairs = zip([*old, None], [*new, None], strict=False)
    return next(((after or before or [""])[0] for before, after in pairs if before != after), "")


def _signatures(paths: Iterable[str], outputs: Sequence[str]) -> list[list[str]]:
    """Each file's name, as seen from the first output, and its signature if it exists."""
    folder, signatures = Path(outputs[0]).parent, []
    for path in map(Path, paths):
        name = path.name if path.is_absolute() else os.path.relpath(path, folder)
        try:
            status = path.stat()
            signatures.append([name, _signature(path, status.st_size, status.st_ctime_ns)])
        except OSError:
            signatures.append([name])
    return signatures


@lru_cache(maxsize=4096)
def _signature(path: Path, size: int, changed: int) -> str:
    """A hash of the content; of an artefact, which may have gigabytes, only of its two ends.

    Its start has its config and its job's CPU time, which tell it from any other. Damage further in
    is found by its own checksums, when it is read.
    """
    with path.open("rb") as stream:
        if path.suffix != ".nc" or size <= 2 * SAMPLE_BYTES:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:32]
        start = stream.read(SAMPLE_BYTES)
        stream.seek(-SAMPLE_BYTES, os.SEEK_END)
        return hashlib.sha256(b"%d" % size + start + stream.read()).hexdigest()[:32]
