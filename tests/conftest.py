"""Fixtures that several test files share."""

import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def default_report(tmp_path_factory):
    """The folder of one whole default run of `feeder report`. Read it; do not change it."""
    folder = tmp_path_factory.mktemp("default report")
    command = [sys.executable, "-m", "feeder_lib", "report"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder / "report"
