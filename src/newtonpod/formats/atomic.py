"""Files that appear whole or not at all."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from newtonpod.errors import NewtonpodError


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """Yields another name beside `path`, which is renamed once the block has written it."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
            leftover.unlink(missing_ok=True)
        yield partial
        with partial.open("rb") as stream:
            os.fsync(stream.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        room = ""
        with suppress(OSError):
            room = f" The disk has {shutil.disk_usage(path.parent).free / 1e6:,.1f} MB free."
        raise NewtonpodError(
            f"{path} could not be written: {getattr(error, 'strerror', None) or error}.{room} "
            "If the disk or a quota is full, make room and run the same command again"
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
