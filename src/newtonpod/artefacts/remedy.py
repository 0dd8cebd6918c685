"""The command that rebuilds a broken result."""

import json
import shlex
from contextlib import suppress
from pathlib import Path

from newtonpod.errors import InputError

STUDY_FILE = "study.json"  # lies in results/<name>/ and names the config file


def broken(path: str | Path, fault: str) -> InputError:
    """An error with the command that rebuilds the file."""
    path, arguments = Path(path), ["CONFIG", "--forcerun", str(path)]
    for folder in path.absolute().parents:
        with suppress(OSError, ValueError, KeyError, TypeError):
            study = json.loads((folder / STUDY_FILE).read_text())
            target = str(path.absolute().relative_to(folder.parents[1]))
            overrides = ["--config", *study["overrides"]] if study.get("overrides") else []
            arguments = [study["config_file"], *overrides, "--forcerun", target]
            break
    command = shlex.join(["newtonpod", "run", *arguments])
    return InputError(f"{path} {fault}. Rebuild it, in the study's folder, with: {command}")
