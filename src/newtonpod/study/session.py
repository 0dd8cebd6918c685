"""Ties a study to a run of Snakemake: its receipts, its lock, its jobs' start and its messages."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

from newtonpod.artefacts.remedy import STUDY_FILE
from newtonpod.config.files import changed_files
from newtonpod.errors import InputError, NewtonpodError
from newtonpod.formats.atomic import forgo_hdf5_locks
from newtonpod.locations import BRIEF_VARIABLE, CONFIG_VARIABLE, default_config
from newtonpod.study.caches import replace_unwritable_caches
from newtonpod.study.console import Progress, Warnings, Watcher
from newtonpod.study.edits import note_last_code_edit
from newtonpod.study.engine import (
    Engine,
    Execution,
    JobsFailed,
    surviving_killed_comparisons,
    warm_start,
)
from newtonpod.study.job import one_line
from newtonpod.study.locking import locked
from newtonpod.study.plan import Study
from newtonpod.study.receipts import accept
from newtonpod.study.stages.listing import failures, summary

SHARED_FOLDER = "the study needs one working directory that this machine and all of its jobs see"


class Session:
    """The study of the Snakefile that is being read, from its `workflow` and its `config`.

    There is one in each process of Snakemake: the main one, and that of each job on a cluster.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self.engine = engine = Engine(workflow)
        self._warnings = Warnings(engine.warn)
        self._brief = bool(os.environ.pop(BRIEF_VARIABLE, None))
        self._touching = False
        forgo_hdf5_locks()
        engine.mend_search_path()
        with _plain_errors(), warnings.catch_warnings(record=True) as caught:
            note_last_code_edit()
            replace_unwritable_caches(Path())
            self.study = self._checked(config) if engine.is_main else self._recorded(config)
        for warning in caught:
            if issubclass(warning.category, UserWarning):
                self._warnings.add(one_line(warning.message))
        if self._brief:
            engine.drop_remark_on_file_system()
        if engine.is_main:
            engine.judge_by_receipts(self.study.folder)
        engine.around_execution(self._executing)
        engine.around_deletion(self._locked)

    def count_in(self, path: str) -> int:
        """The number that a checkpoint has written. `--touch` passes one that has never run."""
        if self._touching and not Path(path).exists():
            return 0
        return int(Path(path).read_text())

    def _checked(self, config: Mapping[str, Any]) -> Study:
        engine = self.engine
        self._require_shared_folder()
        if config and engine.is_given(config):
            return Study.from_mapping(config, engine.settings(), engine.located)
        files = engine.config_files()
        if len(files) > 1:
            raise InputError("give one config file; a study inherits nothing from another")
        path = files[0] if files else Path(os.environ.get(CONFIG_VARIABLE) or default_config())
        return Study.from_file(path, engine.settings(), engine.located)

    def _recorded(self, config: Mapping[str, Any]) -> Study:
        """As the run found it: the config may have been edited while this job was in the queue."""
        located, record = self.engine.located, self.engine.named_record()
        if record is None or (config and self.engine.is_module):  # each module has its own
            record = located(f"results/{config['name']}/{STUDY_FILE}")
        return Study.from_record(Path(record), located)

    def _require_shared_folder(self) -> None:
        """Receipts lie beside the results, and jobs open the config's files by their paths."""
        if self.engine.has_storage_provider():
            raise InputError(
                f"a storage provider is not supported: {SHARED_FOLDER}. Run without "
                "--default-storage-provider, and copy results/ afterwards, with its hidden files"
            )
        if self.engine.has_jobs_without_our_files():
            raise InputError(
                f"a file system that is not shared is not supported: {SHARED_FOLDER}. Keep "
                "input-output and sources in --shared-fs-usage, or run on one machine with --cores"
            )

    @contextmanager
    def _executing(self, execution: Execution) -> Iterator[None]:
        with ExitStack() as stack:
            if not self.engine.is_module:
                self.engine.forgo_locks()  # the study's own lock does their work
            if self.engine.is_main and not execution.dry:
                stack.enter_context(self._locked())
                with _plain_errors():
                    self._require_shared_folder()  # an executor may have overruled the options
                    self._prepare(execution)
                stack.enter_context(self._accepting() if execution.touch else self._reporting())
                # Not in a cluster's jobs, which are tried again with more memory.
                stack.enter_context(surviving_killed_comparisons())
            stack.enter_context(warm_start())
            yield

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            with _plain_errors():
                stack.enter_context(locked(self.study.folder))
            yield

    def _prepare(self, execution: Execution) -> None:
        record = self.study.note()
        self.engine.allow_runs_side_by_side()
        if self.study.path:
            self.engine.name_record_to_jobs(record)
        if not self.engine.is_module:
            self.engine.withhold_config_files()
        if execution.on_cluster:
            self.engine.prepare_for_cluster()

    @contextmanager
    def _accepting(self) -> Iterator[None]:
        """For `--touch`."""
        self._touching = True
        yield
        with _plain_errors():
            accepted = sum(map(accept, self.engine.finished_jobs(self.study.folder)))
        if accepted:
            self.engine.warn(
                f"warning: --touch has accepted the outputs of {accepted} jobs as they are. They "
                "count as up to date, though they may not be what the present config, files and "
                "code would give. --forceall rebuilds them"
            )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        engine, began = self.engine, monotonic()
        watcher, progress = Watcher(self._warnings), Progress(engine)
        try:
            with engine.listening(watcher), ExitStack() as stack:
                if self._brief:
                    stack.enter_context(engine.silenced_for(progress))
                    stack.enter_context(closing(progress))
                stack.callback(self._count_withheld_warnings)
                yield
        except Exception as error:
            said = [*progress.unexplained(watcher.failures), *watcher.failures.values()]
            if self._brief and isinstance(error, JobsFailed):
                raise SystemExit("\n".join(said) or str(error)) from None
            if said:
                engine.report_error("\n" + "\n".join(said) + "\n")
            raise
        if engine.finished_jobs(self.study.folder):
            for path in changed_files(self.study.config):
                engine.warn(
                    f"warning: {path} has changed since the run began. The results are those of "
                    "its earlier content; the same command brings them up to date"
                )
        if self._brief:
            self._conclude(progress.done, monotonic() - began)
        self._fail_for_comparisons()

    def _fail_for_comparisons(self) -> None:
        """The study is written without them, but the run must not pass for a clean one."""
        folder = Path(self.study.folder)
        if not self.engine.is_planned(folder / "report.html"):
            return
        if failed := failures(folder, self.study.config):
            sys.stdout.flush()
            kept = f"The other results and {folder / 'report.html'} are written."
            raise SystemExit("\n".join([*(f"error: {failure}" for failure in failed), kept]))

    def _count_withheld_warnings(self) -> None:
        if more := self._warnings.withheld:
            logs = f"{self.study.folder}/logs"
            self.engine.warn(f"{more} more such warnings, with other numbers, in {logs}")

    def _conclude(self, jobs: int, seconds: float) -> None:
        print(f"Ran {jobs} jobs in {seconds:.0f} s." if jobs else "Nothing to be done.")
        folder = Path(self.study.folder)
        if self.engine.is_planned(folder / "report.html"):
            print(*summary(folder, self.study.config), sep="\n")


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Ends Snakemake with the message alone, where it would add a traceback or its own lines."""
    try:
        yield
    except (NewtonpodError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
