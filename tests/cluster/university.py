"""A real SLURM site in miniature: accounting, limits, an ordinary user, and hosts with a network between.

Each host is a set of namespaces, with its own name, address, processes and /tmp. Their network has no link
to the real machine's, and nothing outside the site's folder is changed. Making namespaces takes root.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.slurm.commands import ENDED
from tests.commands import run, wait_until

USER, UID = "student", 61000
SUBMIT_LIMIT = 5
ADDRESSES = {"login": "10.77.0.1", "n1": "10.77.0.11", "n2": "10.77.0.12", "far": "10.77.0.21"}
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
PROGRAMS = ("slurmctld", "slurmd", "slurmdbd", "sbatch", "munged", "mariadbd", "ip", "nsenter", "setpriv")

SLURM = """\
SlurmUser=root
AuthInfo=cred_expire=10
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/spool
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=login
AccountingStorageEnforce=associations,limits,qos
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
MinJobAge=2
ReturnToService=2
SlurmdTimeout=30
"""
CLUSTERS = {
    "campus": """\
SlurmctldHost=login
NodeName=n[1-2] CPUs=2 RealMemory=8000
PartitionName=DEFAULT Nodes=n[1-2] State=UP PriorityTier=2 PreemptMode=OFF MaxTime=30
PartitionName=main Default=YES
PartitionName=brief MaxTime=1
PartitionName=hidden Hidden=YES
PartitionName=guarded AllowQos=special
PartitionName=spare PriorityTier=1 PreemptMode=CANCEL
""",
    "annex": """\
SlurmctldHost=far
NodeName=far CPUs=2 RealMemory=8000
PartitionName=remote Nodes=far State=UP Default=YES MaxTime=7
""",
}
DATABASE = """\
DbdHost=login
SlurmUser=root
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
"""
ACCOUNTS = f"""\
add cluster campus
add cluster annex
add qos limited MaxSubmitJobsPerUser={SUBMIT_LIMIT}
add qos special MaxWall=4
add qos strict MaxWall=4 MaxTRESPerJob=cpu=2 MaxSubmitJobsPerUser=1 Flags=DenyOnLimit
add qos single MaxJobsPerUser=1 MaxTRESPerJob=cpu=2
add account psychology
add user {USER} Account=psychology QOS=limited,special,strict,single DefaultQOS=limited
"""


def child_of(pid):
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


class Host:
    def __init__(self, name, folder):
        self.name, self.folder, self._daemons = name, folder, []
        installs = {Path(path).resolve() for path in (sys.base_prefix, sys.prefix, bundle.ROOT)}
        spaces = ["--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--fork", "--kill-child"]
        slurm = folder / "etc" / ("annex" if name == "far" else "campus")
        first = [sys.executable, Path(__file__).with_name("host.py"), name, folder, slurm, *installs]
        self._holder = subprocess.Popen(
            ["unshare", *spaces, *first], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        assert self._holder.stdout.readline() == "ready\n", f"{name} didn't start"
        self.pid = child_of(self._holder.pid)
        self.run("ip", "link", "set", "lo", "up")

    def enter(self, *command):
        spaces = ["--net", "--mount", "--uts", "--ipc", "--pid"]
        return ["nsenter", f"--target={self.pid}", *spaces, "env", "-i", f"PATH={PATH}", *map(str, command)]

    def run(self, *command):
        """As root."""
        return run(self.enter(*command)).stdout

    def succeeds(self, *command):
        return subprocess.run(self.enter(*command), capture_output=True).returncode == 0

    def start(self, *command):
        with (self.folder / "logs" / f"{self.name}-{command[0]}.log").open("a") as log:
            self._daemons.append(
                subprocess.Popen(self.enter(*command), stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            )

    def bytes_received(self):
        return int(self.run("cat", "/sys/class/net/eth0/statistics/rx_bytes"))

    def switch_off(self):
        """As by a power cut: the host's first process ends, and the kernel kills the rest."""
        for daemon in self._daemons:  # after Ctrl-Z nsenter may stay stopped, and it has a child to bury
            daemon.send_signal(signal.SIGCONT)
        if self._holder.returncode is None:
            self._holder.communicate()
        for daemon in self._daemons:
            daemon.wait()


class University:
    def __init__(self, folder):
        self.folder, self.home, self.hosts, self._links = folder, folder / "home", {}, 0
        self._first_job = 0
        # What a user's site.sh says, for jobs that inherit nothing.
        self.activation = f"export PATH={Path(sys.executable).parent}:$PATH PYTHONPATH={bundle.ROOT}"

    def boot(self, name):
        host = self.hosts[name] = Host(name, self.folder)
        if name == "login":
            host.run("ip", "link", "add", "eth0", "type", "bridge")
        else:
            self._links += 1
            login, link = self.hosts["login"], f"link{self._links}"
            far_end = ["peer", "name", "eth0", "netns", host.pid]
            ip = shutil.which("ip", path=PATH)
            run([ip, "link", "add", link, "netns", login.pid, "type", "veth", *far_end])
            login.run("ip", "link", "set", link, "master", "eth0", "up")
        address = ADDRESSES[name]  # a fixed hardware address lets others find a host that has rebooted
        host.run("ip", "link", "set", "eth0", "address", f"02:00:00:00:00:{address.split('.')[3]:0>2}", "up")
        host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
        files = [f"--{kind}-file=/run/munge/{kind}" for kind in ("pid", "seed")]
        host.start("munged", "--foreground", "--force", f"--key-file={self.folder}/etc/munge.key", *files)
        wait_until(lambda: host.succeeds("munge", "--no-input"), 60, 0.1)
        return host

    def as_user(self, *command, **variables):
        """The command line that runs this on the login node, in the current folder."""
        variables = {
            "HOME": self.home,
            "USER": USER,
            "LANG": "C.UTF-8",
            "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
            "PYTHONPATH": bundle.ROOT,
        } | variables
        return self.hosts["login"].enter(
            *("setpriv", f"--reuid={UID}", f"--regid={UID}", "--clear-groups"),
            *("env", f"--chdir={Path.cwd()}", *(f"{name}={value}" for name, value in variables.items())),
            *command,
        )

    def run(self, *command, status=0, **variables):
        return run(self.as_user(*command, **variables), status)

    def admin(self, *command):
        return self.hosts["login"].run(*command)

    @contextlib.contextmanager
    def running(self, *command):
        """The command works while the block lasts, and must then end well."""
        with tempfile.TemporaryFile("w+") as said:
            process = subprocess.Popen(
                self.as_user(*command), stdin=subprocess.DEVNULL, stdout=said, stderr=said
            )
            try:
                yield
                assert process.wait(600) == 0
            finally:
                if process.poll() is None:  # nsenter passes no signals on to the command, its child
                    os.kill(child_of(process.pid), signal.SIGKILL)
                process.wait()
                said.seek(0)
                print(said.read())

    def submit(self, *arguments, **variables):
        return self.run("sbatch", "--parsable", *arguments, **variables).stdout.strip()

    def queued(self, columns, *selection):
        return self.admin(
            "squeue", "--all", "--noheader", "--sort=i", f"--format={columns}", *selection
        ).splitlines()

    def forget_jobs(self):
        """From now on, `history` starts here."""
        self._first_job = int(self.admin("scontrol", "show", "config").split("NEXT_JOB_ID")[1].split()[1])

    def history(self, columns):
        """These columns of the user's jobs, from the accounts, once all of them have ended."""
        wait_until(lambda: not self.queued("%i"), pause=0.3)
        first = self._first_job
        self.forget_jobs()
        jobs = [str(job) for job in range(first, self._first_job)]
        if not jobs:
            return []

        def accounts(columns):
            return self.admin("sacct", "-XnP", f"--jobs={','.join(jobs)}", f"--format={columns}").splitlines()

        def is_whole():
            """A short job's end can reach the accounts seconds before its start, which holds its request."""
            rows = [line.split("|") for line in accounts("Timelimit,End")]
            return len(rows) == len(jobs) and all(limit and end != "Unknown" for limit, end in rows)

        wait_until(is_whole, pause=0.3)
        return accounts(columns)

    def ending(self, job):
        def state():
            found = self.admin("sacct", "-XnP", f"--jobs={job}", "--format=State").split()[:1]
            return found and found[0] in ENDED and job not in self.queued("%i") and found[0]

        return wait_until(state, pause=0.5)

    def wait_until_idle(self):
        states = ["sinfo", "--noheader", "--clusters=all", "--partition=main,remote", "--format=%t %D"]
        wait_until(lambda: {"idle 1", "idle 2"} <= set(self.admin(*states).splitlines()), 120, 0.3)

    def _write_files(self):
        etc = self.folder / "etc"
        for name in ("etc/campus", "etc/annex", "logs", "home"):
            (self.folder / name).mkdir(parents=True)
        os.chown(self.home, UID, UID)
        (etc / "passwd").write_text(
            f"root:x:0:0::/root:/bin/bash\nnobody:x:65534:65534::/:/bin/false\n"
            f"{USER}:x:{UID}:{UID}::{self.home}:/bin/bash\n"
        )
        (etc / "group").write_text(f"root:x:0:\ntty:x:5:\nnogroup:x:65534:\n{USER}:x:{UID}:\n")
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (etc / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        for name, text in CLUSTERS.items():
            (etc / name / "slurm.conf").write_text(f"ClusterName={name}\n{SLURM}{text}")
            (etc / name / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # unused, and so not sought
        (etc / "campus/slurmdbd.conf").write_text(DATABASE)
        (etc / "munge.key").write_bytes(os.urandom(128))
        for secret in ("campus/slurmdbd.conf", "munge.key"):
            (etc / secret).chmod(0o600)

    def _start(self):
        login = self.boot("login")
        data = ["--no-defaults", "--user=root", "--datadir=/run/mysqld/data", "--innodb-log-file-size=16M"]
        login.run("mariadb-install-db", *data, "--skip-test-db", "--auth-root-authentication-method=normal")
        login.start("mariadbd", *data, "--bind-address=127.0.0.1")
        wait_until(lambda: login.succeeds("mariadb-admin", "--no-defaults", "-h127.0.0.1", "ping"), 120, 0.2)
        login.start("slurmdbd", "-D")
        wait_until(lambda: login.succeeds("sacctmgr", "list", "cluster"), 120, 0.2)
        for line in ACCOUNTS.splitlines():
            login.run("sacctmgr", "--immediate", *line.split())
        for controller in (login, self.boot("far")):
            controller.start("slurmctld", "-D")
            wait_until(lambda host=controller: host.succeeds("scontrol", "show", "partition"), 120, 0.2)
        for node in (self.hosts["far"], self.boot("n1"), self.boot("n2")):
            node.start("slurmd", "-D")
        self.wait_until_idle()


@contextlib.contextmanager
def university():
    missing = [name for name in PROGRAMS if not shutil.which(name, path=PATH)]
    assert not missing, f"{missing} aren't installed. .ci/run lists the packages."
    assert os.getuid() == 0, "the test cluster's namespaces take root"
    mask = os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="university-") as folder:
        site = University(Path(folder))
        site.folder.chmod(0o755)
        try:
            site._write_files()
            site._start()
            yield site
        finally:
            for host in site.hosts.values():
                host.switch_off()
            os.umask(mask)
