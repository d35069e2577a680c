"""What users install runs by itself, outside the checkout."""

import os
import shutil
import subprocess
import sys

import httpx
import pytest

from tests.support.data import ROOT
from tests.support.process import Child, free_port
from tests.support.require import require
from tests.support.wait import wait_for


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(directory):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", directory, ROOT, cwd=directory)
    [built] = directory.glob("sketchd-*-py3-none-any.whl")
    return built


def git_url(directory):
    """A repository of the files that git does not ignore, so that edits count before they are committed."""
    git, copy = require("git"), directory / "repository"
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    for name in run(git, "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "--message", "Test"]):
        run(git, *step, cwd=copy)
    return f"git+{copy.as_uri()}"


def estimates_served(http):
    """The result fields that have a positive estimate with bounds, over all of the demo's sketches."""
    found = set()
    for sketch in http.get("/v1/sketches").json()["sketches"]:
        for field, value in http.get(f"/v1/sketches/{sketch['name']}").json().items():
            first = value[0] if isinstance(value, list) and value else value
            if isinstance(first, dict) and first.get("estimate", 0) > 0:
                assert first["lower"] <= first["estimate"] <= first["upper"]
                found.add(field)
    return found


@pytest.mark.parametrize("source", [wheel, git_url])
def test_a_new_environment_runs_the_demo(source, tmp_path):
    programs, address = tmp_path / "venv" / "bin", f"127.0.0.1:{free_port()}"
    run(sys.executable, "-m", "venv", programs.parent, cwd=tmp_path)
    run(programs / "pip", "install", "--no-compile", "--only-binary", ":all:", source(tmp_path), cwd=tmp_path)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [programs / "sketchd", "demo", "--listen", address]
    with (
        Child(command, tmp_path / "demo.log", cwd=tmp_path, env=environment) as demo,
        httpx.Client(base_url=f"http://{address}", timeout=20, trust_env=False) as http,
    ):

        def serves_estimates():
            if demo.poll() is not None:
                pytest.fail(f"the demo stopped:\n{demo.log}")
            try:
                return estimates_served(http) >= {"top", "f2", "distinct"}
            except httpx.TransportError:
                return False

        wait_for(serves_estimates, 120, interval=0.5)
        assert "<html" in http.get("/").text
        wait_for(lambda: address in demo.log)
        demo.terminate()
        assert demo.wait(60) == 0
