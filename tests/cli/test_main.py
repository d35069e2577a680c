import os
import signal
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.cli import logs, main
from sketchd.cli.terminal import shown
from sketchd.sketches.primitives.keys import key_text
from tests.support.command import sketchd
from tests.support.data import ROOT

SKETCHD = [sys.executable, "-m", "sketchd"]
MINIMAL = ROOT / "config/minimal.yaml"


@pytest.mark.parametrize(
    "arguments", [["chekc"], ["check"], ["top", "clicks"], ["check", "-c", "absent.yaml"]]
)
def test_bad_usage_exits_with_2(arguments, monkeypatch):
    monkeypatch.delenv("SKETCHD_CONFIG", raising=False)
    status, out, err = sketchd(*arguments)
    assert (status, out) == (2, "")
    assert err.strip()


def test_unforeseen_failure_is_one_line_with_no_secret(monkeypatch):
    def broken():
        logs.hide(["long-secret", "pw"])
        raise KeyError("long-secrets pw upward")

    monkeypatch.setitem(main.COMMANDS, "broken", broken)
    monkeypatch.delenv("SKETCHD_TRACEBACK", raising=False)
    status, _, err = sketchd("broken")
    assert (status, err.count("\n")) == (1, 1)
    assert err.startswith("internal error: KeyError: '***s *** upward'")


def test_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    ended = subprocess.run([*SKETCHD, "check", "-c", MINIMAL], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (1, b"")


def test_ctrl_c_ends_quietly(tmp_path):
    os.mkfifo(pipe := tmp_path / "config")
    # Opening the pipe returns once the command waits to read it.
    with (
        subprocess.Popen(
            [*SKETCHD, "check", "-c", pipe],
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as child,
        pipe.open("w"),
    ):
        child.send_signal(signal.SIGINT)
        assert (child.stderr.read().strip(), child.wait()) == (b"", 130)


PIECES = [
    "\\",
    "n",
    "\n",
    "u000a",
    "x1b",
    "\x1b",
    "u001b",
    "\t",
    "t",
    "\xa0",
    " ",
    "\ud800",
    "ud800",
    "\0",
    "x00",
]


def test_different_keys_never_print_alike():
    texts = {a + b + c for a in PIECES for b in ["", *PIECES] for c in ["", *PIECES]}
    assert len({shown(key_text(text)) for text in texts}) == len(texts)


@given(st.text())
def test_what_is_shown_holds_no_control_character(text):
    assert shown(text).isprintable()


_WITH_A_CLIENT = """
import os, confluent_kafka
from sketchd.__main__ import main

class Client:
    def __del__(self, end=os._exit):
        end(99)

client = Client()
main()
"""


@pytest.mark.parametrize(("argument", "status", "said"), [("--help", 0, "scan"), ("nothing", 2, "nothing")])
def test_nothing_is_torn_down_under_a_kafka_clients_threads(argument, status, said):
    ended = subprocess.run([sys.executable, "-c", _WITH_A_CLIENT, argument], capture_output=True, text=True)
    assert ended.returncode == status
    assert said in ended.stdout + ended.stderr
