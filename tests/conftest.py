"""Fixtures that several test files share."""

import subprocess
import sys

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist a file stays on one worker, and so do all tests that read the default report."""
    for item in items:
        group = "report" if "default_report" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
    # The long ones go first, so that neither worker is left alone with one at the end.
    items.sort(
        key=lambda item: (
            "default_report" not in item.fixturenames and item.path.stem != "test_packaging"
        )
    )


@pytest.fixture(scope="session")
def default_report(tmp_path_factory):
    """The folder of one whole default run of `feeder report`. Read it; do not change it."""
    folder = tmp_path_factory.mktemp("default report")
    command = [sys.executable, "-m", "feeder_lib", "report"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder / "report"
