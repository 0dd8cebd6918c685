"""All that newtonpod knows of Snakemake beyond the language of its rules and scripts.

No other module imports Snakemake or looks into its `workflow`. tests/study/test_engine.py lists
every name that this one needs, and checks it against the installed release.
"""

import io
import logging
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, redirect_stderr
from pathlib import Path
from signal import SIGABRT, SIGBUS, SIGKILL, SIGSEGV, SIGXCPU
from subprocess import CalledProcessError
from typing import Any, NamedTuple

from snakemake import script
from snakemake.benchmark import benchmarked
from snakemake.cli import args_to_api, parse_args
from snakemake.exceptions import WorkflowError
from snakemake.jobs import Reason
from snakemake.logging import LogEvent, logger
from snakemake_interface_executor_plugins.settings import SharedFSUsage

from newtonpod.locations import ROOT
from newtonpod.study.events import Listener
from newtonpod.study.forks import ForkServer
from newtonpod.study.receipts import Declared, objection

BUNDLES = "impulses"  # the profile's `group-components` gives their size under this name
RECORD_KEY = "newtonpod_record"  # of `--config`, by which a job on a cluster finds its study
COLD_START_VARIABLE = "NEWTONPOD_COLD_START"
# Not those by which a user ends a run.
FATAL_SIGNALS = (SIGKILL, SIGSEGV, SIGBUS, SIGABRT, SIGXCPU)
STAND_IN = """
from newtonpod.study.mesh_job import stand_in_for_killed
stand_in_for_killed({number})
"""


class JobsFailed(Exception):
    """A run has ended with failed jobs. Its cause is Snakemake's own error."""


class Execution(NamedTuple):
    """How Snakemake has been asked to run the jobs."""

    dry: bool
    touch: bool
    on_cluster: bool


class Command:
    """A command line of Snakemake, to be run in this process.

    Attributes:
        remarks: what Snakemake has to say of it, such as the profiles in use.
        chooses_messages: whether it says which of Snakemake's messages to show.
        folder: the working directory of the run.
    """

    def __init__(self, arguments: list[str]) -> None:
        sys.argv = ["snakemake", *arguments]
        try:
            with redirect_stderr(said := io.StringIO()):
                self._parser, self._options = parse_args(arguments)
        except SystemExit:
            sys.stderr.write(said.getvalue())
            raise
        options = self._options
        self.remarks = said.getvalue()
        self.chooses_messages = options.quiet is not None or options.logger or options.debug_dag
        self.folder = Path(options.directory or "")

    def run(self) -> bool:
        """Whether it has succeeded."""
        return args_to_api(self._options, self._parser)


class Engine:
    """Snakemake's `workflow`, while it reads our Snakefile and afterwards.

    Attributes:
        is_main: whether this is the process that the user has started, and not a job's.
        is_module: whether another workflow uses ours as a module.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._paths = workflow.modifier.path_modifier
        self.is_main: bool = workflow.is_main_process
        self.is_module = not workflow.modifier.is_main_snakefile()

    # The config

    def config_files(self) -> list[Path]:
        """Those of the option, or else of the directive."""
        return list(map(Path, self._workflow.overwrite_configfiles or self._workflow.configfiles))

    def settings(self) -> list[str]:
        """KEY=VALUE as typed after `--config`. In Snakemake's reading, the types are lost."""
        settings = self._workflow.config_settings
        return list(settings.config_args) if settings.config else []

    def is_given(self, config: Mapping[str, Any]) -> bool:
        """Whether another Snakefile has made `config` the study, by `module` or by filling it."""
        from_command = config == self._workflow.config_settings.overwrite_config
        return self.is_module or not (self._workflow.configfiles or from_command)

    def located(self, path: str) -> str:
        """Under the prefix of the module."""
        return str(self._paths.replace_prefix(path, "output"))

    def name_record_to_jobs(self, record: Path) -> None:
        """On their command lines, since a cluster need not pass the environment on."""
        settings = self._workflow.config_settings
        settings.config_args = [*self.settings(), f"{RECORD_KEY}={record}"]

    def named_record(self) -> str | None:
        """In a job's process, what `name_record_to_jobs` has named."""
        return self._workflow.config_settings.overwrite_config.get(RECORD_KEY)

    def withhold_config_files(self) -> None:
        """Or each queued job opens them again."""
        self._workflow.config_settings.configfiles = []

    # Where the jobs run

    def has_storage_provider(self) -> bool:
        return bool(self._workflow.storage_settings.default_storage_provider)

    def has_jobs_without_our_files(self) -> bool:
        """Whether jobs go to machines that are said not to see the working directory."""
        shared = self._workflow.storage_settings.shared_fs_usage
        needed = {SharedFSUsage.INPUT_OUTPUT, SharedFSUsage.SOURCES}
        return self._workflow.nodes is not None and not needed <= set(shared)

    def mend_search_path(self) -> None:
        """Its scheduler needs a PATH. Python's own enters commands unquoted, where spaces split."""
        search_path = os.environ.setdefault("PATH", os.defpath)
        if shlex.quote(sys.executable) != sys.executable:
            folder, sys.executable = os.path.split(sys.executable)
            os.environ["PATH"] = os.pathsep.join([folder, search_path])
            self._workflow.register_envvars("PATH")

    def prepare_for_cluster(self) -> None:
        # Or a bundle asks for the sum of what its members need, up to `--cores` of them.
        self._workflow.register_resource("bundle_turn", 1)
        # Or each job keeps that cache under HOME, which nodes often cannot write.
        storage = self._workflow.storage_settings
        storage.shared_fs_usage = frozenset(storage.shared_fs_usage) - {SharedFSUsage.SOURCE_CACHE}

    def bundle(self, rule: str) -> Callable[[Any], str]:
        """A rule's `group`: consecutive impulse jobs of one mesh, which a cluster gets as one job.

        Snakemake would form bundles anew after each checkpoint, and submit running jobs again.
        """

        def bundle(wildcards: Any) -> str:
            size = self._workflow.group_settings.group_components.get(BUNDLES, 1)
            name = f"{rule}_{wildcards.mesh}_{(int(wildcards.i) - 1) // size + 1}"
            self._workflow.parent_groupids[name] = BUNDLES
            return name

        return bundle

    # Around the run

    def around_execution(self, context: Callable[[Execution], AbstractContextManager[Any]]) -> None:
        """Around all that Snakemake does with an executor, from building its graph on.

        A module's `onstart` and `onerror` would never be called.
        """
        execute = self._workflow.execute

        def execute_within(executor_plugin: Any, **options: Any) -> Any:
            kind = executor_plugin.common_settings
            try:
                with context(Execution(kind.dryrun_exec, kind.touch_exec, kind.non_local_exec)):
                    return execute_naming_failure(executor_plugin=executor_plugin, **options)
            except JobsFailed as failure:
                raise failure.__cause__ or failure from None

        def execute_naming_failure(**options: Any) -> Any:
            try:
                return execute(**options)
            except WorkflowError as error:
                if "At least one job" in str(error):
                    raise JobsFailed(str(error)) from error
                raise

        self._workflow.execute = execute_within

    def around_deletion(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        """Around `--delete-all-output`, unless it is a dry run."""
        delete = self._workflow.delete_output

        def delete_within(only_temp: bool = False, dryrun: bool = False) -> None:
            with nullcontext() if only_temp or dryrun else context():
                delete(only_temp=only_temp, dryrun=dryrun)

        self._workflow.delete_output = delete_within

    def forgo_locks(self) -> None:
        """Snakemake's own, of which each run that ends deletes all."""
        self._workflow.execution_settings.lock = False

    def allow_runs_side_by_side(self) -> None:
        """Or of two runs that start together, one may take the other's new folder for old."""
        Path(".snakemake/incomplete").mkdir(exist_ok=True)

    def judge_by_receipts(self, folder: str) -> None:
        """For the study's jobs under `folder`, in every graph that is built from now on.

        Snakemake would go by dates and by its own records. Those may be missing, in another backend
        or switched off by an option, and it then takes a file on trust. The verdict is given in
        memory, so that a dry run changes nothing.
        """
        workflow, build = self._workflow, self._workflow._build_dag

        def build_judged() -> None:
            usual, reasons = workflow.dag.reason, workflow.dag._reason

            def reason(job: Any) -> Reason:
                if job not in reasons and _is_of_study(job, folder):
                    reasons[job] = Verdict(job)
                return usual(job)

            workflow.dag.reason = reason
            build()

        workflow._build_dag = build_judged

    # The graph of jobs

    def job_count(self) -> int:
        """It grows at each checkpoint."""
        return len(self._workflow.dag)

    def pending_stages(self) -> set[str]:
        return {_stage_of(job.rule) for job in [*self._workflow.dag.needrun_jobs()]}

    def finished_jobs(self, folder: str) -> list[Declared]:
        """The study's jobs under `folder` that this run has done."""
        jobs = self._workflow.dag.finished_jobs
        return [_declared(job) for job in jobs if _is_of_study(job, folder)]

    def is_planned(self, path: Path) -> bool:
        """Whether the run's targets call for that file."""
        return any(str(path) in job.output for job in self._workflow.dag.jobs)

    # Messages

    def warn(self, text: str) -> None:
        logger.warning(text)

    def report_error(self, text: str) -> None:
        logger.error(text)

    def drop_remark_on_file_system(self) -> None:
        logger.addFilter(lambda record: not str(record.msg).startswith("Assuming unrestricted"))

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[logging.Handler]:
        relay = _Relay(self._workflow, listener)
        logger.addHandler(relay)
        try:
            yield relay
        finally:
            logger.removeHandler(relay)
            relay.close()

    @contextmanager
    def silenced_for(self, listener: Listener) -> Iterator[None]:
        """Only the terminal is spared: Snakemake's log file still gets everything."""
        (usual,) = (each for each in logger.handlers if each.name == "DefaultStreamHandler")
        logger.removeHandler(usual)
        try:
            with self.listening(listener) as relay:
                relay.setFormatter(usual.formatter)
                yield
        finally:
            logger.addHandler(usual)


class _Relay(logging.Handler):
    """Tells a listener of the events in Snakemake's log."""

    def __init__(self, workflow: Any, listener: Listener) -> None:
        super().__init__()
        self._workflow = workflow
        self._listener = listener

    def emit(self, record: Any) -> None:
        event, listener = getattr(record, "event", None), self._listener
        if event == LogEvent.JOB_INFO:
            stage = _stage_of(self._workflow.get_rule(record.rule_name))
            listener.job_began(record.jobid, stage, record.log[0] if record.log else None)
        elif event == LogEvent.JOB_FINISHED:
            listener.job_ended(record.job_id)
        elif event == LogEvent.JOB_ERROR:
            listener.job_ended(record.jobid)
            listener.on_error(record.jobid, self.format(record))
        elif event == LogEvent.PROGRESS:
            listener.on_progress(record.done)
        elif record.getMessage().startswith(("Terminating processes", "Will exit after")):
            listener.on_interrupt()
        elif record.levelno >= logging.ERROR:
            listener.on_error(getattr(record, "jobid", None), self.format(record))
        elif record.levelno >= logging.WARNING or record.getMessage().startswith("SLURM run ID"):
            listener.on_notice(record.getMessage())


class Verdict(Reason):
    """Snakemake's reasons to run a job, with the receipt's in place of those from its records."""

    params_changed = code_changed = input_changed = property(lambda _: False, lambda *_: None)
    no_metadata = outdated_metadata = params_changed
    updated_input = property(lambda _: set())

    def __init__(self, job: Any) -> None:
        super().__init__()
        if any(Path(path).exists() for path in job.output):  # or Snakemake has its own reason
            self.objection = objection(*_declared(job))

    def clear(self) -> None:
        super().clear()
        self.objection = ""

    def get_names(self) -> Iterator[str]:
        yield from super().get_names()
        if self.objection:
            yield "outdated results"

    def __bool__(self) -> bool:
        return super().__bool__() or bool(self.objection and not self.finished)

    def __str__(self) -> str:
        return "; ".join(filter(None, [self.objection, super().__str__()]))


@contextmanager
def surviving_killed_comparisons() -> Iterator[None]:
    """Within this block, a comparison whose script is killed gets a second one that says so."""
    usual: Any = script.PythonScript

    class SurvivingScript(usual):
        def evaluate(self, edit: bool = False) -> None:
            try:
                super().evaluate(edit)
            except CalledProcessError as error:
                # A shell gives the signal's number plus 128, and Python gives its negative.
                number = error.returncode - 128 if error.returncode > 0 else -error.returncode
                if number not in FATAL_SIGNALS or not self.params.get("comparison"):
                    raise
                self.source = STAND_IN.format(number=number)
                super().evaluate(edit)

    script.PythonScript = SurvivingScript
    try:
        yield
    finally:
        script.PythonScript = usual


@contextmanager
def warm_start() -> Iterator[None]:
    """Within this block, our scripts start on a fork server instead of in a new Python.

    Only on Linux: elsewhere the numerical libraries do not survive a fork.
    """
    if sys.platform != "linux" or os.environ.get(COLD_START_VARIABLE):
        yield
        return
    usual: Any = script.PythonScript

    class WarmScript(usual):
        def execute_script(self, fname: str, edit: bool = False) -> None:
            code = server.run(fname, self._environment(), self._watch) if self._plain() else None
            if code is None:
                super().execute_script(fname, edit)
            elif code:
                raise CalledProcessError(code, fname)

        def _plain(self) -> bool:
            """Whether this is our script, on one thread, in Snakemake's own Python and folder."""
            apart = self.conda_env or self.container_img or self.env_modules or self.shadow_dir
            ours = self.is_local and Path(self.local_path).resolve().parent == ROOT / "scripts"
            return ours and self.threads == 1 and not apart

        def _environment(self) -> dict[str, str]:
            return {**os.environ, "TMPDIR": str(self.resources.get("tmpdir", ""))}

        def _watch(self, pid: int) -> AbstractContextManager[Any]:
            return benchmarked(pid, self.bench_record) if self.bench_record else nullcontext()

    with closing(ForkServer()) as server:
        script.PythonScript = WarmScript
        try:
            yield
        finally:
            script.PythonScript = usual


def _is_of_study(job: Any, folder: str) -> bool:
    """Whether a job is ours, and not one of a workflow that includes ours."""
    declared = {"config", "code"} <= set(job.rule.params.keys())
    return declared and any(path.startswith(f"{folder}/") for path in job.output)


def _declared(job: Any) -> Declared:
    pending = any(path.flags.get("checkpoint_target") for path in job.input)
    return Declared(job.params.config, job.params.code, None if pending else job.input, job.output)


def _stage_of(rule: Any) -> str:
    return Path(str(rule.snakefile)).stem
