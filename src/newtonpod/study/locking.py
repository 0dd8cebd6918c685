"""Tells what a dead run has left in Snakemake's folder from what a live one holds, and mends it."""

import fcntl
import json
import os
from base64 import urlsafe_b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any

STATE = Path(".snakemake")
# Snakemake finds these parameters changed, whatever the rule, and so runs the job again.
DOUBTED = json.dumps({"record_format_version": 6, "params": ["'unverified'"]})


class StudyLock:
    """A lock on one study's results, which the kernel releases however its process ends."""

    def __init__(self, results: str) -> None:
        self._results, self._descriptor = results, -1

    def claim(self) -> bool:
        """False if a live run holds it. Otherwise what dead runs have left is mended."""
        if self._descriptor >= 0:
            return True
        try:
            (STATE / "live").mkdir(parents=True, exist_ok=True)
            name = STATE / "live" / Path(self._results).name
            self._descriptor = os.open(name, os.O_CREAT | os.O_RDWR, 0o666)
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            # Without file locks nothing is known, so Snakemake's own locks stay and decide.
            return not isinstance(error, BlockingIOError)
        _clear_locks(self._results)
        _doubt_results(self._results)
        return True

    def release(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


def _clear_locks(results: str) -> None:
    for lock in STATE.glob("locks/*.lock"):
        with suppress(FileNotFoundError):  # another study has just ended
            if f"\n{results}/" in "\n" + lock.read_text(errors="replace"):
                lock.unlink()


def _doubt_results(results: str) -> None:
    """Has Snakemake rebuild the results that it would take on trust.

    It accepts a file of which it has no record, whatever the config has become. It also accepts
    one whose input is gone, though a job that fails under a new config deletes its old output.
    And behind a checkpoint it overlooks that a job was cut short.
    """
    for folder, folders, names in os.walk(results):
        if folder == results:
            folders[:] = set(folders) - {"logs", "benchmarks"}
        for path in (f"{folder}/{name}" for name in names if not name.startswith(".")):
            file, marker = (_record_file(kind, path) for kind in ("metadata", "incomplete"))
            record = _record(file)
            inputs = record.get("input") or []
            if not record or marker.exists() or not all(map(os.path.exists, inputs)):
                (STATE / "incomplete").mkdir(exist_ok=True)  # or Snakemake migrates the records
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(DOUBTED)


def _record_file(kind: str, path: str) -> Path:
    """Snakemake names a record by the path in Base64, cut into folders where that is too long."""
    name, length = urlsafe_b64encode(os.fsencode(path)).decode(), os.pathconf(STATE, "PC_NAME_MAX")
    *folders, last = (name[i : i + length - 1] for i in range(0, len(name), length - 1))
    return STATE.joinpath(kind, *(f"@{folder}" for folder in folders), last)


def _record(file: Path) -> dict[str, Any]:
    try:
        return json.loads(file.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
