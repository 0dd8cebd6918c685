"""Tells the lock that a killed run has left from that of a run that is alive."""

import fcntl
import os
import shutil
from pathlib import Path


def join_live_runs(folder: Path) -> None:
    """Marks this process as a live run in Snakemake's `folder`, clearing the locks of dead ones.

    Each run holds a shared lock on one file, which the kernel releases however the run ends. So
    whoever gets that lock exclusively is alone, and Snakemake's own lock files are stale.
    """
    try:
        folder.mkdir(exist_ok=True)
        descriptor = os.open(folder / "live-runs", os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pass
        else:
            shutil.rmtree(folder / "locks", ignore_errors=True)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
    except OSError:
        return  # without file locks nothing is known, so Snakemake's locks stay
