"""python -m tests.fuzz NAME [libFuzzer options]: ten minutes of atheris, which must be installed."""

import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

from tests.fuzz import TARGETS

# Instrumented code grows by some kB a run, where plain code does not. So each minute has a new process.
ROUNDS, ROUND = 10, ["-max_total_time=60", "-rss_limit_mb=1024", "-timeout=60", "-print_final_stats=1"]


def fuzz(name, options):
    with atheris.instrument_imports(include=["sketchd"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
        for seed in target.SEEDS:  # formats are imported on first use
            target.check(seed)
    corpus = Path(tempfile.gettempdir(), "sketchd-fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup([sys.argv[0], f"-artifact_prefix={corpus}-", *options, str(corpus)], target.check)
    atheris.Fuzz()


if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"usage: python -m tests.fuzz {'|'.join(TARGETS)} [libFuzzer options]")
if sys.argv[2:]:
    fuzz(sys.argv[1], sys.argv[2:])
for _ in range(ROUNDS):
    if status := subprocess.call([sys.executable, "-m", "tests.fuzz", sys.argv[1], *ROUND]):
        sys.exit(status)
