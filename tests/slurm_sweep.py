"""`make test-slurm`: start a one-node SLURM on loopback, run a sweep on it, and stop it again.

It needs root, and Debian's packages slurm-wlm and munge.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = "--multirun", "+exp=mvee", "sizes=9,11", "solvers=[specialist,clarabel]", "instances=2"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def configuration(folder):
    host = socket.gethostname().partition(".")[0]
    settings = {
        "ClusterName": "test",
        "SlurmUser": "root",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "AuthInfo": f"socket={folder / 'munge.socket'}",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "MailProg": shutil.which("true"),
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs={os.cpu_count()}",
        "PartitionName": f"all Nodes={host} Default=YES",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


def wait_until(is_ready, daemons, log):
    for _ in range(600):
        if is_ready():
            return
        if any(daemon.poll() is not None for daemon in daemons):
            break
        time.sleep(0.2)
    sys.exit(f"The cluster did not start:\n{log.read_text()}")


@contextlib.contextmanager
def cluster(folder):
    key, log, daemons = folder / "munge.key", folder / "daemons.log", []
    folder.chmod(0o755)
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(configuration(folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]

    def is_idle():
        return "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout

    with log.open("w") as file:
        try:
            daemons.append(subprocess.Popen(["munged", "--foreground", *munge], stderr=file))
            wait_until((folder / "munge.socket").exists, daemons, log)
            for name in "slurmctld", "slurmd":
                daemons.append(subprocess.Popen([name, "-D"], stdout=file, stderr=file))
            wait_until(is_idle, daemons, log)
            yield
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def sweep(folder, launcher):
    """Run the sweep and the command that it prints, and return what each job says of sharing."""
    words = *SWEEP, f"hydra/launcher={launcher}", f"out={launcher}", f"cache_dir={folder}/cache"
    options = {"cwd": folder, "stderr": subprocess.PIPE, "text": True}
    done = subprocess.run([sys.executable, "-m", "experiments.run", *words], **options)
    assert done.returncode == 0, done.stderr
    merge = done.stderr.rpartition("To merge the sweep: python ")[2].split()
    subprocess.run([sys.executable, *merge], cwd=folder, check=True)
    assert (folder / launcher / "figures/sweep-mvee.png").exists()
    manifests = [json.loads(path.read_text()) for path in folder.glob(f"{launcher}/*/run.json")]
    return [manifest["provenance"]["shares_cores"] for manifest in manifests]


if __name__ == "__main__":
    if os.geteuid() or not all(map(shutil.which, ["munged", "slurmctld", "slurmd"])):
        sys.exit("This needs root, and: apt-get install --no-install-recommends slurm-wlm munge")
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        sys.exit("SLURM listens on this host's own address, which must be 127.0.0.1 for the test.")
    with tempfile.TemporaryDirectory() as name, cluster(Path(name)):
        assert sweep(Path(name), "slurm") == [False, False]
        assert sweep(Path(name), "submitit_slurm") == [os.cpu_count() > 1] * 2
    print("Both sweeps and their reports passed.")
