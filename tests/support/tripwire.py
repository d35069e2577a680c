"""sketchd, with a way to make one step of a snapshot's transaction go wrong.

Write "STEP ACTION" to the file that TRIPWIRE names. The next time that the step is reached, the file is
removed and the action taken: `fail` raises, `hang` never returns, `kill` is a crash, and `freeze` stops the
process until SIGCONT.
"""

import os
import signal
import threading
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException

from sketchd.cli.main import main
from sketchd.kafka.cluster import Cluster

STEPS = ("init", "begin", "fence", "chunk", "manifest", "final", "mark", "commit", "committed")
_CALLS = {"init_transactions": "init", "begin_transaction": "begin", "send_offsets_to_transaction": "fence"}


def arm(file, step, action):
    file.with_suffix(".new").write_text(f"{step} {action}")
    file.with_suffix(".new").replace(file)


def _reach(step):
    file = Path(os.environ["TRIPWIRE"])
    armed, _, action = (file.read_text() if file.exists() else "").partition(" ")
    if armed == step:
        file.unlink()
        if action == "hang":
            threading.Event().wait()
        if action == "fail":
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"tripped at {step}"))
        signal.raise_signal(signal.SIGKILL if action == "kill" else signal.SIGSTOP)


class _Wired:
    def __init__(self, producer):
        self._producer = producer
        self._has_final = False

    def __getattr__(self, name):
        def call(*arguments):
            _reach(_CALLS.get(name))
            return getattr(self._producer, name)(*arguments)

        return call

    def produce(self, topic, value, key, partition):
        if topic.endswith(".history"):
            step = "final"
        else:
            step = "mark" if key.endswith(b"/finals") else "chunk" if key.count(b"/") == 3 else "manifest"
        self._has_final |= step == "final"
        self._producer.produce(topic, value, key, partition)
        self._producer.flush(5)
        _reach(step)

    def commit_transaction(self, timeout):
        _reach("commit")
        self._producer.commit_transaction(timeout)
        # The hard case: finals that landed, though their writer cannot know it.
        if self._has_final:
            self._has_final = False
            _reach("committed")


def _wired_producer(self, fixed, defaults=None, plain=Cluster.producer):
    producer = plain(self, fixed, defaults)
    return _Wired(producer) if "transactional.id" in fixed else producer


if __name__ == "__main__":
    Cluster.producer = _wired_producer
    main()
