"""Has Snakemake go by the results' receipts, where it would go by dates and by its own records.

Those records may be missing, in another backend or switched off by an option, and Snakemake then
takes a file on trust. The verdict is given in memory, so that a dry run changes nothing.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from snakemake.jobs import Reason

from newtonpod.study.receipts import objection


class Verdict(Reason):
    """Snakemake's reasons to run a job, with the receipt's in place of those from its records."""

    params_changed = code_changed = input_changed = property(lambda _: False, lambda *_: None)
    no_metadata = outdated_metadata = params_changed
    updated_input = property(lambda _: set())

    def __init__(self, job: Any) -> None:
        super().__init__()
        if any(Path(path).exists() for path in job.output):  # or Snakemake has its own reason
            pending = any(path.flags.get("checkpoint_target") for path in job.input)
            inputs = None if pending else job.input
            self.objection = objection(job.params.config, job.params.code, inputs, job.output)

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


def judge_by_receipts(workflow: Any, folder: str) -> None:
    """For the study's jobs under `folder`, in every graph that the workflow builds from now on."""
    build = workflow._build_dag

    def build_judged() -> None:
        usual, reasons = workflow.dag.reason, workflow.dag._reason

        def reason(job: Any) -> Reason:
            if job not in reasons and is_of_study(job, folder):
                reasons[job] = Verdict(job)
            return usual(job)

        workflow.dag.reason = reason
        build()

    workflow._build_dag = build_judged


def is_of_study(job: Any, folder: str) -> bool:
    """Whether a job is ours, and not one of a workflow that includes ours."""
    declared = {"config", "code"} <= set(job.rule.params.keys())
    return declared and any(path.startswith(f"{folder}/") for path in job.output)
