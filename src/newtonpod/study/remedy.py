"""The command that rebuilds a broken result."""

import json
import shlex
from contextlib import suppress
from pathlib import Path

from newtonpod.errors import InputError

STUDY_FILE = "study.json"  # lies in results/<name>/ and names the config file


def broken(path: str | Path, fault: str) -> InputError:
    """An error with the command that rebuilds the file."""
    path, config, target = Path(path), "CONFIG", str(path)
    for folder in path.absolute().parents:
        with suppress(OSError, ValueError, KeyError, TypeError):
            config = json.loads((folder / STUDY_FILE).read_text())["config_file"]
            target = str(path.absolute().relative_to(folder.parents[1]))
            break
    command = shlex.join(["newtonpod", "run", config, "--forcerun", target])
    return InputError(f"{path} {fault}. Rebuild it, in the study's folder, with: {command}")
