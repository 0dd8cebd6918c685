"""What every script of the workflow needs around it: its config, log, receipt and failure."""

import json
import logging
import re
import resource
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from time import process_time
from typing import Any, Self

from newtonpod.errors import NewtonpodError
from newtonpod.study.edits import edited_code, files_unchanged
from newtonpod.study.receipts import terms, write_receipt

FAILED = "error in "  # starts the last entry in the log of a job that has failed
WARNED = "warning in "  # starts a line that is meant for the user


class Job:
    """Snakemake's description of a job.

    Attributes:
        config: only the part that the rule declares, so no dependency can stay hidden from it.
        provisional: why the next run is to repeat the job, if it is.
    """

    def __init__(self, snakemake: Any) -> None:
        self.input = snakemake.input
        self.output = snakemake.output
        self.wildcards = snakemake.wildcards
        self.params = snakemake.params
        self.config: dict[str, Any] = json.loads(snakemake.params.config)
        self.provisional = ""
        self._snakemake, self._started = snakemake, process_time()

    @property
    def seconds(self) -> float:
        """CPU time since the script's imports."""
        return process_time() - self._started

    def reads(self) -> dict[str, Any]:
        """The part of its config whose files it may read."""
        return self.config

    def log(self, message: str) -> None:
        """Adds to the job's log, from which the run learns of its warnings and its failure."""
        try:
            with Path(self._snakemake.log[0]).open("a", encoding="utf-8") as stream:
                stream.write(message + "\n")
        except OSError:  # as on a full disk
            if message.startswith((FAILED, WARNED)):
                print(message, file=sys.stderr)

    @contextmanager
    def listening(self, logger: logging.Logger) -> Iterator[None]:
        """Adds to the log what a logger says meanwhile, once that is over and so not timed."""
        handler, level = BufferingHandler(sys.maxsize), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
            self.log("\n".join(record.getMessage() for record in handler.buffer))

    @classmethod
    @contextmanager
    def running(cls, reads_files: bool = True) -> Iterator[Self]:
        """The job of the running script. Only a fault of the code puts a traceback in its log.

        It fails if an input is saved meanwhile, or if it `reads_files` and one that its config
        names is not as the run found it.
        """
        from threadpoolctl import threadpool_info, threadpool_limits

        snakemake = sys.modules["__main__"].snakemake
        parameters, outputs = snakemake.params, snakemake.output
        with threadpool_limits(snakemake.threads), warnings.catch_warnings(record=True) as caught:
            job = cls(snakemake)
            name = " ".join([snakemake.rule, *map(str, snakemake.wildcards)])
            Path(snakemake.log[0]).unlink(missing_ok=True)
            job.log(f"{name} with {parameters.config}")
            if (asked := snakemake.resources).get("mem_mb") and asked.get("runtime"):
                job.log(f"asks a cluster for {asked.mem_mb} MB and {asked.runtime} min")
            failure = ""
            try:
                with files_unchanged(job.reads() if reads_files else {}, job.input):
                    made_from = terms(parameters.config, parameters.code, job.input, outputs)
                    yield job
                if edited := edited_code():
                    job.provisional = "ran while its code was edited"
                    message = f"{edited[0]} was saved during the run, so the next run repeats"
                    warnings.warn(f"{message} the jobs that have used it since", stacklevel=2)
                write_receipt(made_from, outputs, job.provisional)
            except (NewtonpodError, MemoryError) as error:
                failure = str(error) or "out of memory"
            except Exception as error:
                job.log(traceback.format_exc())
                failure = f"{type(error).__name__}: {error}"
            for warning in caught:
                kind = WARNED if issubclass(warning.category, UserWarning) else "note in "
                job.log(f"{kind}{name}: {one_line(warning.message)}")
            if failure:
                job.log(f"{FAILED}{name}: {failure}")
                raise SystemExit(1)
            threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
        job.log(
            f"wrote {outputs} in {job.seconds:.2f} s of CPU time, "
            f"using {_peak_mb():.0f} MB and {threads} BLAS thread(s)"
        )


def one_line(message: object) -> str:
    return " ".join(str(message).split())


def failure_in(log: str) -> str:
    """The message with which a job has failed, or nothing."""
    _, found, message = _text(log).partition(f"\n{FAILED}")
    return f"{FAILED}{message.strip()}" if found else ""


def warnings_in(log: str) -> list[tuple[str, str]]:
    """The job's name and the message, for each warning."""
    return re.findall(f"^{WARNED}(.*?): (.*)$", _text(log), re.MULTILINE)


def _text(log: str) -> str:
    try:
        return Path(log).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
