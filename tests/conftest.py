"""Which tests run and in what order, and fixtures that several test files share."""

import gc
import os
import subprocess
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from math import ceil
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
# What `--quick` runs: these folders and files, less the tests that read the default report, and of
# a test with many cases only QUICK_CASES, evenly spread.
QUICK_CASES = 4
QUICK = (
    "flow/",
    "io/",
    "network/",
    "operations/",
    "profiles/",
    "released/test_released_files.py",
    "released/test_released_library.py",
    "report/test_report_folder.py",
    "report/test_report_tables.py",
    "search/test_reconfigure.py",
    "support/",
    "test_sweeps.py",
    "topology/",
)
# `--quick` skips what needs one of these where it is missing. In a whole run that is a failure.
OPTIONAL = {"dss", "matpower", "pandapower", "playwright", "power_grid_model", "simbench"}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="the tests that .ci/versions runs")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("quick") and collection_path.match("test_*.py"):
        return not collection_path.relative_to(TESTS).as_posix().startswith(QUICK) or None
    return None


def missing_extra(config, error):
    """Why to skip, if an optional package that is not installed lies behind the error."""
    while error is not None and config.getoption("quick"):
        name = error.name if isinstance(error, ModuleNotFoundError) else None
        if name in OPTIONAL and find_spec(name) is None:
            return f"needs {name}"
        error = error.__cause__ or error.__context__
    return None


class Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            if reason := missing_extra(self.config, error):
                pytest.skip(reason, allow_module_level=True)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo and (reason := missing_extra(item.config, call.excinfo.value)):
        report.outcome, report.longrepr = "skipped", (str(item.path), item.location[1], reason)
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Under xdist a file stays on one worker, and so do all tests that read the default report."""
    if config.getoption("quick"):
        tests = groupby(items, lambda item: item.nodeid.partition("[")[0])
        cases = [list(each) for _, each in tests]
        some = [item for each in cases for item in each[:: ceil(len(each) / QUICK_CASES)]]
        items[:] = [item for item in some if "default_report" not in item.fixturenames]
    for item in items:
        group = "report" if "default_report" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
        if item.get_closest_marker("slow") and not os.environ.get("CI"):
            item.add_marker(pytest.mark.skip(reason="slow; set CI=true to run it"))
    # The long ones go first, so that neither worker is left alone with one at the end.
    items.sort(
        key=lambda item: (
            "default_report" not in item.fixturenames and item.path.stem != "test_packaging",
            item.path.parent.name not in ("notebooks", "report", "widgets", "search", "scheduling"),
        )
    )


def pytest_runtest_setup(item):
    if item.get_closest_marker("filterwarnings"):
        collect_garbage_before(item.path)


@cache
def collect_garbage_before(file):
    """Where warnings are errors, what another file's tests left open must not fail this one's."""
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


@pytest.fixture(scope="session")
def default_report(tmp_path_factory):
    """The folder of one whole default run of `feeder report`. Read it; do not change it."""
    folder = tmp_path_factory.mktemp("default report")
    command = [sys.executable, "-m", "feeder_lib", "report"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return folder / "report"
