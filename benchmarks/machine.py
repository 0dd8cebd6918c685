"""The hardware and software that the figures belong to."""

import platform
import resource
import sys
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from threadpoolctl import threadpool_info

from benchmarks.report import save

PACKAGES = ("newtonpod", "numpy", "scipy", "pymor", "casadi")


def record_machine() -> str:
    """Writes machine.csv, and returns the same as one line."""
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own
    blas = {
        f"{pool['internal_api']} {pool['version']} "
        f"({pool.get('architecture', 'unknown')} kernel, {pool['num_threads']} thread)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    facts = {"CPU": _processor(), "BLAS": " and ".join(sorted(blas)) or "unknown"}
    facts["Python"] = platform.python_version()
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            facts[package] = version(package)
    save("machine", [facts])
    return "; ".join(f"{name} {value}" for name, value in facts.items())


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def peak_gb() -> float:
    """The most memory that this process has held."""
    # On Linux, getrusage would count the memory that the parent had when it started this process.
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
