"""Has Snakemake start the workflow's scripts on a fork server, instead of in a new Python."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any

from snakemake import script
from snakemake.benchmark import benchmarked

from newtonpod.locations import ROOT
from newtonpod.study.forks import ForkServer

OFF_VARIABLE = "NEWTONPOD_COLD_START"


@contextmanager
def warm_start() -> Iterator[None]:
    """Within this block, on Linux: elsewhere the numerical libraries do not survive a fork."""
    if sys.platform != "linux" or os.environ.get(OFF_VARIABLE):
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
