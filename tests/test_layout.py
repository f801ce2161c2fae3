"""Imports run one way."""

import ast
import subprocess
import sys
from pathlib import Path

import feeder_lib as fl

PACKAGE = Path(fl.__file__).parent
FLOORS = [
    "errors support",
    "network profiles prices",
    "topology flow outages",
    "costs",
    "search",
    "scheduling",
    "operations",
    "io",
    "plots planning widgets papers report notebook steps sweeps comparison cli __main__",
]
FLOOR = {name: level for level, names in enumerate(FLOORS) for name in names.split()}


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *rest = (prefix + alias.name).split(".")
                if package == "feeder_lib" and rest and rest[0] in FLOOR:
                    yield rest[0]


def test_a_floor_imports_only_floors_beneath_it():
    upward = []
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        upward += [(file.name, name) for name in imported(file) if FLOOR[name] > FLOOR[own]]
    assert upward == []


def test_importing_loads_no_dependency():
    code = "import sys, feeder_lib; print(*{'numpy', 'pandas', 'numba'} & set(sys.modules), end='')"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout == b""
    )
