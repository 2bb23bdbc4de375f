"""The shipped job array, on a one-node cluster of Debian's Slurm."""

import getpass
import json
import os
import socket
import subprocess

import pytest

from peers import DEPLOY, free_port, run, wait_for

SWEEP = "--chips 64 --users 32 --ebn0-db 0:6:2 --detectors neirotti-saad,lmmse --trials 1001 --seed 7".split()  # noqa: SIM905
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def cluster(spawn, binary, tmp_path_factory):
    """The environment of a user of the cluster."""
    folder = tmp_path_factory.mktemp("slurm")
    ports = {"controller": free_port(), "node": free_port()}
    names = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **ports, **names))
    (folder / "despread").symlink_to(binary)
    env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": f"{folder}:{os.environ['PATH']}"}

    run("mungekey", "--create", f"--keyfile={folder}/munge.key-file")
    files = (f"--{kind}={folder}/munge.{kind}" for kind in ("socket", "key-file", "pid-file", "seed-file"))
    spawn("munged", "--foreground", "--force", *files)
    wait_for((folder / "munge.socket").exists, "munged")
    spawn("slurmctld", "-D", "-i", env=env)
    spawn("slurmd", "-D", env=env)
    wait_for(lambda: run("sinfo", "--noheader", "--format=%T", env=env).strip() == "idle", "the node")
    yield env
    # Jobs leave the daemons' process groups.
    run("scancel", "--partition=all", env=env)
    wait_until_idle(env)


def wait_until_idle(env):
    wait_for(lambda: not run("squeue", "--noheader", env=env), "the queue to empty", seconds=90)


def test_merged_shards_equal_one_run_and_a_lost_shard_is_made_up(cluster, binary, tmp_path):
    folder = tmp_path / "50% of a sweep"
    submit = [DEPLOY / "slurm/submit", "3", folder]
    whole = json.loads(run(binary, "simulate", *SWEEP, "--format", "json"))
    assert whole["points"][0]["results"][0]["bit_errors"] > 0

    for count in (3, 1):
        assert f"Submitted {count} of 3 shards" in run(*submit, *SWEEP, env=cluster, cwd=tmp_path)
        wait_until_idle(cluster)
        logs = {log.name: log.read_text() for log in folder.glob("logs/*")}
        assert "lmmse" in logs.get("merge.log", ""), logs
        assert json.loads((folder / "results.json").read_text()) == whole
        for name in ("shard-1.json", "results.json"):
            (folder / name).unlink()

    other = subprocess.run([*submit, *SWEEP, "--iterations", "3"], env=cluster, capture_output=True, text=True)
    assert other.returncode == 2
    assert "holds another experiment" in other.stderr
