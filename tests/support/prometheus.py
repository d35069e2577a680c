"""Prometheus' own programs, as judges of what sketchd exports."""

import subprocess

from tests.support.require import require


def promtool(*arguments, text=None):
    """Fails the test, with promtool's words, unless promtool is content."""
    run = subprocess.run([require("promtool"), *arguments], input=text, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
