"""One run at a time for each study."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from urllib.parse import quote

from newtonpod.errors import InputError

LOCKS = Path(".snakemake/live")


@contextmanager
def locked(folder: str) -> Iterator[None]:
    """Holds a study's results, or refuses if a live run does. A dead run's lock is no obstacle."""
    LOCKS.mkdir(parents=True, exist_ok=True)
    file = LOCKS / quote(folder.removeprefix("results/"), safe="")
    busy = f"another run is working on {folder}; wait for it, or end it"
    with file.open("a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel releases it
            held = True
        except BlockingIOError:
            raise InputError(busy) from None
        except OSError:
            held = False
        with nullcontext() if held else _signed(file.with_name(f"{file.name}@owner"), busy):
            yield


@contextmanager
def _signed(link: Path, busy: str) -> Iterator[None]:
    """For file systems without `flock`: a link that names this process, made in one step."""
    host = socket.gethostname()
    with suppress(FileNotFoundError):
        their_host, _, pid = str(link.readlink()).rpartition(":")
        if their_host == host and not _alive(int(pid)):
            link.unlink()
    try:
        link.symlink_to(f"{host}:{os.getpid()}")
    except FileExistsError:
        raise InputError(
            f"{busy}. If there is no process {link.readlink()}, delete {link}"
        ) from None
    try:
        yield
    finally:
        link.unlink(missing_ok=True)


def _alive(pid: int) -> bool:
    try:
        with suppress(PermissionError):  # another user's
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True
