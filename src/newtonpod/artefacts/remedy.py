"""The command that rebuilds a broken result."""

import json
import shlex
from contextlib import suppress
from pathlib import Path

from newtonpod.errors import InputError

STUDY_FILE = "study.json"  # lies in results/<name>/ and names the config file
MODULE_RUNNER = ["snakemake", "--cores", "all"]


def broken(path: str | Path, fault: str) -> InputError:
    """An error with the command that rebuilds the file."""
    path = Path(path)
    command = ["newtonpod", "run", "CONFIG", "--forcerun", str(path)]
    for folder in path.absolute().parents:
        with suppress(OSError, ValueError, KeyError, TypeError):
            study = json.loads((folder / STUDY_FILE).read_text())
            results = study.get("folder") or Path(*folder.parts[-2:])
            target = str(results / path.absolute().relative_to(folder))
            overrides = ["--config", *study["overrides"]] if study.get("overrides") else []
            # A study without a file of its own is part of another workflow.
            runner = ["newtonpod", "run", file] if (file := study["config_file"]) else MODULE_RUNNER
            command = [*runner, *overrides, "--forcerun", target]
            break
    remedy = f"Rebuild it, in the study's folder, with: {shlex.join(command)}"
    return InputError(f"{path} {fault}. {remedy}")
