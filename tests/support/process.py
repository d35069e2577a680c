"""Child processes that cannot outlive the run that started them, and ports for them."""

import random
import socket
import subprocess
from pathlib import Path

# `read` returns when the parent's end of the pipe closes, however the parent died.
_WATCHDOG = 'read -r -t "$1" _; kill -9 "$2"'


def free_port():
    """An unused loopback port below the ephemeral range, so no client socket takes it meanwhile."""
    # Not the module's generator: seeded tests that run side by side would all draw the same port.
    for port in random.SystemRandom().sample(range(12_000, 32_000), 100):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("found no free port")


class Child(subprocess.Popen):
    """A process with its output in a file, killed when its parent dies or its lifetime is over."""

    def __init__(self, command, log_path, *, lifetime=3600, **options):
        self.log_path = Path(log_path)
        with self.log_path.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            # In a session of its own, a frozen child is not hung up on when a shell above us ends.
            super().__init__([str(part) for part in command], start_new_session=True, **streams | options)
        self._watchdog = subprocess.Popen(
            ["bash", "-c", _WATCHDOG, "watchdog", str(int(lifetime)), str(self.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def poll(self):
        if super().poll() is not None:
            self._dismiss_watchdog()
        return self.returncode

    def wait(self, timeout=None):
        super().wait(timeout)
        self._dismiss_watchdog()
        return self.returncode

    def __exit__(self, *exception):
        self.end()

    def end(self):
        """`kill -9`, and wait until it is gone."""
        self.kill()
        self.wait()

    def _dismiss_watchdog(self):
        # The process id is free again, and may soon be somebody else's.
        self._watchdog.kill()
        self._watchdog.wait()
        self._watchdog.stdin.close()
