"""A throw-away Slurm cluster of one node on loopback, from Debian's slurm-wlm and munge.

As a script it runs one command on such a cluster:

    python tests/slurm_cluster.py snakemake --profile profiles/slurm --configfile config/quick.yaml
"""

import ipaddress
import os
import pwd
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/usr/local/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "scancel", "sinfo")
CONFIG = """\
ClusterName=throwaway
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=600
KillWait=2
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=16000
PartitionName=usual Nodes={host} Default=YES State=UP
PartitionName=chosen Nodes={host} State=UP
"""


class ClusterError(Exception):
    """The cluster cannot be started here."""


class Cluster:
    """`environment` points Slurm's commands at this cluster, and at no other."""

    def __init__(self, folder):
        self.folder, self.daemons = folder, []
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
        self.environment = {
            **inherited,
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": os.pathsep.join([str(folder / "bin"), PATH]),
        }

    def ask(self, *command):
        done = subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=60
        )
        return done.stdout.strip()

    def configure(self):
        host = socket.gethostname().split(".")[0]
        user = pwd.getpwuid(os.getuid()).pw_name
        address = _loopback_address()
        text = CONFIG.format(
            host=host, address=address, ports=_free_ports(address), user=user, folder=self.folder
        )
        self.folder.chmod(0o755)  # munged wants its socket within everyone's reach
        for name in ("state", "spool", "bin"):
            (self.folder / name).mkdir()
        (self.folder / "slurm.conf").write_text(text)
        (self.folder / "munge.key").touch(0o600)
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        # The executor plugin removes SLURM_CONF before it starts a job step.
        (self.folder / "bin/srun").write_text(
            f"#!/bin/sh\nexport SLURM_CONF={shlex.quote(self.environment['SLURM_CONF'])}\n"
            f'exec {shlex.quote(shutil.which("srun", path=PATH))} "$@"\n'
        )
        (self.folder / "bin/srun").chmod(0o755)

    def start(self):
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={self.folder}/munge.{end}" for option, end in files.items()]
        self._launch("munged", "--foreground", *options)
        self._await((self.folder / "munge.socket").exists, "munge's socket")
        self._launch("slurmctld", "-D")
        self._launch("slurmd", "-D")
        self._await(lambda: self.ask("sinfo", "-h", "-p", "usual", "-o", "%T") == "idle", "a node")

    def stop(self):
        try:
            if len(self.daemons) == 3 and all(daemon.poll() is None for daemon in self.daemons):
                if jobs := self.ask("squeue", "-h", "-o", "%i").split():
                    self.ask("scancel", *jobs)
                self._await(lambda: not self.ask("squeue", "-h"), "an empty queue")
        finally:
            for daemon in reversed(self.daemons):
                daemon.terminate()
                try:
                    daemon.wait(15)
                except subprocess.TimeoutExpired:
                    daemon.kill()
                    daemon.wait()

    def _launch(self, *command):
        with (self.folder / f"{command[0]}.log").open("w") as log:
            daemon = subprocess.Popen(
                command,
                env=self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that after Ctrl-C they can still cancel the jobs
            )
        self.daemons.append(daemon)

    def _await(self, condition, what):
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline or any(d.poll() is not None for d in self.daemons):
                logs = (f"{log.name}:\n{log.read_text()}" for log in self.folder.glob("*.log"))
                raise ClusterError("\n".join([f"waited in vain for {what}", *logs]))
            time.sleep(0.2)


@contextmanager
def throwaway_cluster():
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        raise ClusterError(
            f"this needs Slurm and munge, but there is no {', '.join(missing)}. "
            "On Debian: apt-get install slurm-wlm munge"
        )
    # Not under TMPDIR: a socket's path must be short, and its folders open to everyone.
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as folder:
        cluster = Cluster(Path(folder))
        cluster.configure()
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


def _loopback_address():
    """Slurm listens wherever the host's name points, so that must be loopback."""
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        address = None
    if address is None or not ipaddress.ip_address(address).is_loopback:
        raise ClusterError(
            f"the name {socket.gethostname()} is no loopback address, so Slurm would listen on the "
            "network. As root: unshare --uts sh -c 'hostname localhost && make test-cluster'"
        )
    return address


def _free_ports(address):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((address, 0))) for _ in range(2)]
        return [each.getsockname()[1] for each in sockets]


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with throwaway_cluster() as running:
            sys.exit(subprocess.run(sys.argv[1:], env=running.environment).returncode)
    except ClusterError as error:
        sys.exit(f"error: {error}")
