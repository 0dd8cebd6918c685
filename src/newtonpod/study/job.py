"""What every script of the workflow needs around it: its config, a log, and clean failure."""

import json
import resource
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import process_time
from typing import Any, Self

from newtonpod.errors import NewtonpodError

FAILED = "error in "  # starts the last entry in the log of a job that has failed


class Job:
    """Snakemake's description of a job.

    Attributes:
        config: only the part that the rule declares, so no dependency can stay hidden from it.
    """

    def __init__(self, snakemake: Any) -> None:
        self.input, self.output, self.wildcards = (
            snakemake.input,
            snakemake.output,
            snakemake.wildcards,
        )
        self.config: dict[str, Any] = json.loads(snakemake.params.config)
        self._snakemake, self._started = snakemake, process_time()

    @property
    def seconds(self) -> float:
        """CPU time since the script's imports."""
        return process_time() - self._started

    def log(self, message: str, shown: bool = False) -> None:
        """Adds to the job's log, and prints it too if `shown`."""
        with suppress(OSError), Path(self._snakemake.log[0]).open("a", encoding="utf-8") as stream:
            stream.write(message + "\n")
        if shown:
            print(message, file=sys.stderr)

    @classmethod
    @contextmanager
    def running(cls) -> Iterator[Self]:
        """The job of the running script. Errors that a user can mend end it without a traceback."""
        from threadpoolctl import threadpool_info, threadpool_limits

        snakemake = sys.modules["__main__"].snakemake
        with threadpool_limits(snakemake.threads), warnings.catch_warnings(record=True) as caught:
            job = cls(snakemake)
            name = " ".join([snakemake.rule, *map(str, snakemake.wildcards)])
            Path(snakemake.log[0]).unlink(missing_ok=True)
            job.log(f"{name} with {snakemake.params.config}")
            failure = ""
            try:
                yield job
            except (NewtonpodError, MemoryError) as error:
                failure = str(error) or "out of memory"
                raise SystemExit(1) from None
            except Exception as error:
                job.log(traceback.format_exc())
                failure = f"{type(error).__name__}: {error}"
                raise
            finally:
                for warning in caught:
                    job.log(
                        f"warning in {name}: {warning.message}", warning.category is UserWarning
                    )
                if failure:
                    job.log(f"{FAILED}{name}: {failure}", shown=True)
            threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
        job.log(
            f"wrote {snakemake.output} in {job.seconds:.2f} s of CPU time, "
            f"using {_peak_mb():.0f} MB and {threads} BLAS thread(s)"
        )


def failure_in(log: Path) -> str:
    """The message with which a job has failed, or nothing."""
    _, found, message = log.read_text(encoding="utf-8", errors="replace").partition(f"\n{FAILED}")
    return f"{FAILED}{message.strip()}" if found else ""


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
