"""The promises that other tests rest on."""

import subprocess
import sys

import psutil
import pytest

from tests.support.data import ROOT
from tests.support.require import require
from tests.support.wait import wait_for


def test_a_missing_program_skips_but_fails_in_strict_mode(monkeypatch):
    monkeypatch.delenv("SKETCHD_TEST_STRICT", raising=False)
    with pytest.raises(pytest.skip.Exception, match="no-such-program"):
        require("no-such-program")
    monkeypatch.setenv("SKETCHD_TEST_STRICT", "1")
    with pytest.raises(BaseException, match="no-such-program") as raised:
        require("no-such-program")
    assert raised.type is pytest.fail.Exception


def test_a_child_does_not_outlive_a_killed_test_run(tmp_path):
    script = (
        "import os, sys; from tests.support.process import Child\n"
        "print(Child(['sleep', '600'], sys.argv[1]).pid, flush=True); os.kill(os.getpid(), 9)"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "log"], cwd=ROOT, capture_output=True)

    def gone():
        try:
            return psutil.Process(int(run.stdout)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(gone)


def test_records_are_read_back_until_they_are_deleted(broker, name):
    broker.create_topic(name, 2)
    broker.produce(name, [{"a": 1}, "b", None], timestamps=[1000, 2000, 3000])
    read = sorted((m.timestamp()[1], m.partition(), m.value()) for m in broker.read(name))
    assert read == [(1000, 0, b'{"a": 1}'), (2000, 1, b"b"), (3000, 0, None)]

    broker.delete_records(name)
    assert broker.read(name) == []
    assert broker.end_offsets(name) == {0: 2, 1: 1}
