import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

from sketchd.counting.partition import Partition
from sketchd.replica.replica import Replica
from tests.simulation.__main__ import main
from tests.simulation.run import simulate

ROOT = Path(__file__).parents[2]


def test_a_few_seeds_pass_with_no_thread_and_no_real_clock(monkeypatch):
    def forbidden(*_):
        raise AssertionError("a run must not use this")

    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", forbidden)
        for name in "sleep", "monotonic", "thread_time":  # logging reads the wall clock for itself
            patch.setattr(time, name, forbidden)
        outcomes = list(map(simulate, range(10)))
    assert [outcome.failure for outcome in outcomes] == [None] * 10
    assert all(outcome.faults for outcome in outcomes)
    assert len({outcome.digest for outcome in outcomes}) == 10


def test_a_seed_replays_the_same_in_any_process():
    outcome = next(outcome for outcome in map(simulate, range(50)) if outcome.faults["compaction"])
    command = [sys.executable, "-m", "tests.simulation", "--seed", str(outcome.seed)]
    for hash_seed in "1", "2":
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        printed = subprocess.check_output(command, cwd=ROOT, env=environment, text=True, timeout=120)
        assert "FAULT compaction" in printed
        assert f"The digest of this run is {outcome.digest}\n" in printed


def test_a_failure_names_its_seed_and_the_command_that_replays_it(monkeypatch, capsys):
    monkeypatch.setattr(Replica, "step", lambda replica: 1 / 0)
    assert main(["--first", "7", "--seeds", "3"]) == 1
    printed = capsys.readouterr().out
    assert re.search(r"no replica raises: r\d raised ZeroDivisionError", printed)
    assert printed.endswith("Replay it with: python -m tests.simulation --seed 7\n")


def test_a_run_with_too_few_faults_fails(capsys):
    assert main(["--seeds", "1", "--faults", "10000"]) == 1
    assert "fewer than the 10,000 faults" in capsys.readouterr().out


def test_a_lost_tail_is_seen_by_a_shard_that_had_read_further_than_the_others(monkeypatch):
    """Their reads end at the log's new end, and so meet no offset that is out of range."""
    assert simulate(9737).failure is None
    wanted = Partition.wanted_offset
    monkeypatch.setattr(Partition, "wanted_offset", lambda partition, end: wanted(partition))
    assert "is stored at" in str(simulate(9737).failure)
