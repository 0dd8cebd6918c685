"""Runs scripts as forks of one process that has already imported the libraries.

Importing them takes a second, and most jobs compute for a tenth of that. Each script still has a
process of its own. `multiprocessing` has such a server too, but its forks import the main module
anew, and it cannot learn which libraries the scripts turn out to need.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from importlib import import_module
from typing import Any, NoReturn

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PRELOADED = ["netCDF4", "newtonpod.study.mesh_job"]


class ForkServer:
    """Starts with the first script. It ends, with its forks, however this process ends."""

    def __init__(self) -> None:
        self._server: subprocess.Popen[bytes] | None = None
        self._requests, self._servers_end = socket.socketpair()
        self._turn = threading.Lock()

    def run(
        self,
        script: str,
        environment: Mapping[str, str],
        watch: Callable[[int], AbstractContextManager[Any]],
    ) -> int | None:
        """The script's exit code, or None if the server is gone and the script has not begun.

        The script runs on one thread, within `watch` of its process id.
        """
        ours, theirs = socket.socketpair()
        with ours, ours.makefile() as replies:
            try:
                with theirs, self._turn:
                    self._start()
                    socket.send_fds(self._requests, [b"."], [theirs.fileno()])
                ours.sendall(json.dumps([script, {**environment, **ONE_THREAD}]).encode() + b"\n")
                pid = int(replies.readline())
            except (OSError, ValueError):
                return None
            with watch(pid):
                ours.sendall(b"go\n")
                return int(replies.readline() or 1)

    def close(self) -> None:
        self._requests.close()
        self._servers_end.close()
        if self._server:
            self._server.wait()

    def _start(self) -> None:
        if self._server is None:
            # The server inherits this, and leaves Ctrl-C to the scripts from its first moment on.
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            with self._servers_end, ExitStack() as stack:
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, blocked)
                self._server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(self._servers_end.fileno())],
                    pass_fds=[self._servers_end.fileno()],
                    env={**os.environ, **ONE_THREAD},
                )


def _serve(requests: socket.socket) -> NoReturn:
    """Forks for each request, and replies with the fork's exit code."""
    _learn(PRELOADED)
    forks: dict[int, tuple[int, int]] = {}  # process id and caller, by a pipe from the fork
    waiting = select.poll()
    waiting.register(requests, select.POLLIN)
    while True:
        if (ready := waiting.poll()[0][0]) in forks:
            waiting.unregister(ready)
            _learn(_finish(ready, *forks.pop(ready)))
        elif callers := socket.recv_fds(requests, 1, 1)[1]:
            reading, writing = os.pipe()
            interrupted = signal.SIGINT in signal.sigpending()
            if (pid := os.fork()) == 0:
                for inherited in (requests.detach(), *(caller for _, caller in forks.values())):
                    os.close(inherited)
                if interrupted:  # while this request was waiting
                    os.kill(os.getpid(), signal.SIGINT)
                _work(callers[0], writing)
            os.close(writing)
            forks[reading] = pid, callers[0]
            waiting.register(reading, select.POLLIN)
        else:
            for pid, _ in forks.values():
                os.kill(pid, signal.SIGKILL)
            os._exit(0)


def _finish(pipe: int, pid: int, caller: int) -> list[str]:
    """Tells the caller how a fork has ended, and returns the modules that it had to import."""
    with os.fdopen(pipe) as stream:
        imported = stream.read().split()
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with suppress(OSError), os.fdopen(caller, "w") as stream:
        print(code, file=stream)
    return imported


def _learn(modules: list[str]) -> None:
    """Imports modules here, so that later forks have them."""
    if fresh := [name for name in modules if name not in sys.modules]:
        gc.disable()
        for name in fresh:
            with suppress(Exception):  # a script that needs it will report the error
                import_module(name)
        gc.freeze()  # or each fork's collector would visit, and so copy, all of these objects
        gc.enable()


def _work(caller: int, pipe: int) -> NoReturn:
    """In the fork: runs the caller's script, then writes the modules that it added to the pipe."""
    code, known = 1, set(sys.modules)
    try:
        with os.fdopen(caller) as request:
            script, environment = json.loads(request.readline())
            os.write(caller, b"%d\n" % os.getpid())
            request.readline()  # the caller is watching now
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        os.environ.clear()
        os.environ.update(environment)
        runpy.run_path(script, run_name="__main__")
        os.write(pipe, " ".join(name for name in sys.modules if name not in known).encode())
        code = 0
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
