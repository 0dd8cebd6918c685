"""An earlier release, taken from the repository's history to be timed beside today's code."""

import subprocess
from pathlib import Path
from zipfile import ZipFile

RELEASE = "d93de26"
REPOSITORY = Path(__file__).parents[1]


def unpack_release(folder: Path) -> bool:
    """Puts its src/ into the folder, or says that it is missing and returns False."""
    archive = folder / "release.zip"
    if subprocess.run(["git", "archive", "-o", archive, RELEASE, "src"], cwd=REPOSITORY).returncode:
        print(f"Left out: this copy of the repository does not hold {RELEASE}.\n")
        return False
    with ZipFile(archive) as files:
        files.extractall(folder)
    return True
