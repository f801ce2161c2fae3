"""The files that describe the package agree, and it installs."""

import ast
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import feeder_lib as fl

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def ranges(lines):
    return {canonicalize_name(r.name): r.specifier for r in map(Requirement, lines)}


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *from_pip, project = pip["pip"]
    wanted = [*PROJECT["dependencies"], f"python{PROJECT['requires-python']}", "pip"]
    assert ranges(conda + from_pip) == ranges(wanted) and project == "-e ."


def test_every_import_is_declared():
    extras = PROJECT["optional-dependencies"]
    # ipykernel brings IPython, and distributed brings dask.
    for_users = [line for name in extras.keys() - {"dev", "test"} for line in extras[name]]
    declared = {*ranges(PROJECT["dependencies"] + for_users)}
    declared |= {"ipython", "dask"}
    modules = set()
    for file in (ROOT / "feeder_lib").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    homes = packages_distributions()
    # io/opendss/trial.py runs as a script, and so imports its neighbour `engine` by that name.
    others = modules - sys.stdlib_module_names - {"feeder_lib", "engine"}
    assert "numba" in others
    assert not [m for m in others if not declared & set(map(canonicalize_name, homes.get(m, [])))]


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (fl.__version__, PROJECT["license"])


@pytest.mark.slow
def test_it_installs_from_a_wheel_and_from_git():
    script = ROOT / "tests" / "try_install.py"
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "From a wheel: 01" in run.stdout and "From a git URL: 01" in run.stdout
