"""The fork server runs scripts as a new Python would, without importing everything again."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext

import psutil
import pytest

from newtonpod.study.forks import ForkServer

pytestmark = pytest.mark.xdist_group("forks")


@pytest.fixture(scope="module")
def server():
    with closing(ForkServer()) as server:
        yield server


@pytest.fixture
def run(server, tmp_path):
    def run(text, name="script.py", **environment):
        (tmp_path / name).write_text(f"import os, sys\n{text}")
        return server.run(str(tmp_path / name), environment, nullcontext)

    return run


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("assert __name__ == '__main__'", 0),
        ("sys.exit()", 0),
        ("sys.exit(3)", 3),
        ("1 / 0", 1),
        ("os.kill(os.getpid(), 9)", -signal.SIGKILL),
    ],
)
def test_the_caller_learns_how_a_script_has_ended(run, text, code):
    assert run(text) == code


def test_a_script_finds_the_imports_of_earlier_ones_but_nothing_else_of_them(run):
    first = "assert 'wave' not in sys.modules; import wave; wave.mark = os.environ['MARK']"
    assert run(first, MARK="1") == 0
    assert run("assert not hasattr(sys.modules['wave'], 'mark') and 'MARK' not in os.environ") == 0


def test_scripts_run_side_by_side(run, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    texts = [f"open({str(pipe)!r}, 'w').write('7')", f"sys.exit(int(open({str(pipe)!r}).read()))"]
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, texts, ["a.py", "b.py"])) == [0, 7]


def test_without_its_server_a_script_is_left_to_the_caller(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with closing(ForkServer()) as server:
        assert [server.run("script.py", {}, nullcontext) for _ in range(2)] == [None, None]


def test_the_server_and_its_forks_end_with_a_killed_caller(tmp_path):
    (tmp_path / "script.py").write_text("import time; print(flush=True); time.sleep(60)")
    text = (
        "import contextlib; from newtonpod.study.forks import ForkServer\n"
        "ForkServer().run('script.py', {}, contextlib.nullcontext)"
    )
    with subprocess.Popen([sys.executable, "-c", text], cwd=tmp_path, stdout=-1) as caller:
        caller.stdout.readline()
        assert len(psutil.Process(caller.pid).children(recursive=True)) == 2
        caller.kill()
        assert caller.communicate(timeout=30)[0] == b""  # all three had this pipe open
