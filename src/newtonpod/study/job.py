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
        from threadpoolctl import threadpool_limits

        snakemake = sys.modules["__main__"].snakemake
        with threadpool_limits(snakemake.threads), warnings.catch_warnings(record=True) as caught:
            job = cls(snakemake)
            name = " ".join([snakemake.rule, *map(str, snakemake.wildcards)])
            Path(snakemake.log[0]).unlink(missing_ok=True)
            job.log(f"{name} on {snakemake.threads} thread(s), with {snakemake.params.config}")
            try:
                yield job
            except (NewtonpodError, MemoryError) as error:
                job.log(f"error in {name}: {str(error) or 'out of memory'}", shown=True)
                raise SystemExit(1) from None
            except Exception:
                job.log(traceback.format_exc())
                raise
            finally:
                for warning in caught:
                    job.log(
                        f"warning in {name}: {warning.message}", warning.category is UserWarning
                    )
        job.log(
            f"wrote {snakemake.output} in {job.seconds:.2f} s of CPU time, using {_peak_mb():.0f} MB"
        )


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
