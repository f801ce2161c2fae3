"""Kernels compile wherever the library is installed, and leave other people's alone."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.core import event

import feeder_lib as fl
from feeder_lib.support import compiling

USE = "import feeder_lib as fl; fl.schedule; print(fl.__file__); import feeder_lib.tiny"
TINY = """\
from feeder_lib.support.compiling import kernel, strict_kernel
assert kernel(lambda x: x + 1)(1) == 2
assert strict_kernel(lambda x: x + 2)(1) == 3
"""


@pytest.mark.parametrize("module", [None, 7, "feeder_library"])
def test_other_peoples_functions_are_not_announced(module, capsys):
    def theirs(x):
        return x + 1

    theirs.__module__ = module
    start = SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=theirs)})
    compiling._Announcer().on_start(start)
    assert capsys.readouterr().err == ""


def test_a_function_without_a_module_compiles():
    scope = {}
    exec("def theirs(x): return x + 1", scope)
    assert scope["theirs"].__module__ is None
    with event.install_listener("numba:compile", compiling._Announcer()):
        assert numba.njit(scope["theirs"])(1) == 2


@pytest.mark.parametrize("data", [None, {}, {"dispatcher": object()}])
def test_an_event_of_another_shape_passes(data, capsys):
    with (
        event.install_listener("numba:compile", compiling._Announcer()),
        event.trigger_event("numba:compile", data=data),
    ):
        assert capsys.readouterr().err == ""


def test_the_notice_needs_no_stderr(monkeypatch):
    ours = compiling.kernel(lambda: 0)
    closed = io.StringIO()
    closed.close()
    for stderr in (None, closed):
        monkeypatch.setattr(sys, "stderr", stderr)
        announcer = compiling._Announcer()
        announcer.on_start(SimpleNamespace(data={"dispatcher": ours}))
        assert announcer.said


@pytest.mark.parametrize("has_home", [False, True])
def test_an_install_that_cannot_be_written_to_works(tmp_path, has_home):
    """A file stands where each cache folder would go, as permissions do not stop root."""
    package, home, temporary = tmp_path / "feeder_lib", tmp_path / "home", tmp_path / "temporary"
    shutil.copytree(Path(fl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "tiny.py").write_text(TINY)
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    home.mkdir() if has_home else home.touch()
    temporary.mkdir()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home / "cache", "TMPDIR": temporary}
    command = [sys.executable, "-c", USE]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert Path(run.stdout.strip()).parent.samefile(package)
    assert run.stderr.count("compiling kernels") == 1
    assert ("once only" if has_home else "NUMBA_CACHE_DIR") in run.stderr
    assert bool(list(tmp_path.rglob("*.nbi"))) == has_home and not list(temporary.iterdir())
