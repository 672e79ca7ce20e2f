"""A Slurm cluster of two hosts, in network namespaces that reach only each other.

It needs root, and Debian's packages slurmctld, slurmd, slurm-client and iproute2.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support import environment

PROGRAMS = ("ip", "unshare", "nsenter", "slurmctld", "slurmd", "sbatch")
# These addresses are reserved for examples, and exist only within the namespaces.
HOSTS = {"first": "192.0.2.1", "second": "192.0.2.2"}
CONFIGURATION = """
ClusterName=test
SlurmctldHost=first(192.0.2.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmctldLogFile={folder}/controller.log
SlurmdSpoolDir={folder}/spool-%n
SlurmdPidFile={folder}/%n.pid
SlurmdLogFile={folder}/%n.log
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName=first NodeAddr=192.0.2.1 CPUs=1
NodeName=second NodeAddr=192.0.2.2 CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def is_possible():
    return os.geteuid() == 0 and all(map(shutil.which, PROGRAMS))


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


class Cluster:
    """Runs Slurm's commands on the first host."""

    def __init__(self, folder):
        self.folder = folder
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        configuration = folder / "slurm.conf"
        self.environment = environment(SLURM_CONF=str(configuration), PATH=path)
        configuration.write_text(CONFIGURATION.format(folder=folder))
        # No plugin here uses control groups, and version 1 starts without them.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        for host in HOSTS:
            (folder / f"spool-{host}").mkdir()
        names = "".join(f"{address} {name}\n" for name, address in HOSTS.items())
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        self.shells = {}

    def on(self, host, *command):
        """Return the command line that runs a program on a host."""
        spaces = ["--net", "--uts", "--ipc", "--mount", f"--wd={self.folder}"]
        return ["nsenter", "--target", str(self.shells[host].pid), *spaces, *map(str, command)]

    def __call__(self, *command, check=True):
        done = subprocess.run(
            self.on("first", *command), env=self.environment, capture_output=True, text=True
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def job(self, number):
        """Return what `scontrol` shows of a job."""
        words = self("scontrol", "--oneliner", "show", "job", number).split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def start_host(self, host, space):
        """Give a namespace its own name, shared memory and list of hosts, and keep it open."""
        setup = (
            f'hostname {host} && mount --bind "$0" /etc/hosts && mount -t tmpfs shm /dev/shm '
            "&& echo ready && exec sleep 3600"
        )
        command = ["ip", "netns", "exec", space, "unshare", "--uts", "--ipc", "--mount"]
        shell = subprocess.Popen(
            [*command, "sh", "-c", setup, self.folder / "hosts"], stdout=subprocess.PIPE
        )
        with shell.stdout:
            assert shell.stdout.readline() == b"ready\n"
        self.shells[host] = shell


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


def remove(space):
    """End the processes that were started in a namespace, and delete it."""
    for number in ip("netns", "pids", space).split():
        with suppress(ProcessLookupError):
            os.kill(int(number), signal.SIGKILL)
    ip("netns", "delete", space)


@contextmanager
def two_hosts(folder):
    cluster = Cluster(folder)
    spaces = {host: f"phoretic-{os.getpid()}-{host}" for host in HOSTS}
    with ExitStack() as cleanup:
        for space in spaces.values():
            ip("netns", "add", space)
            cleanup.callback(remove, space)
        first, second = spaces.values()
        ip("-n", first, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", second)
        for host, space in spaces.items():
            ip("-n", space, "address", "add", f"{HOSTS[host]}/24", "dev", "eth0")
            for link in "lo", "eth0":
                ip("-n", space, "link", "set", link, "up")
            cluster.start_host(host, space)
        for space in spaces.values():
            wait_until(lambda space=space: "state UP" in ip("-n", space, "link", "show", "eth0"))
        daemons = [("first", "slurmctld"), *((host, "slurmd", "-N", host) for host in HOSTS)]
        for daemon in daemons:
            subprocess.run(cluster.on(*daemon), env=cluster.environment, check=True)
        wait_until(
            lambda: cluster("sinfo", "--noheader", "--format=%D %t", check=False) == "2 idle", 60
        )
        yield cluster
