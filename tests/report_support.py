"""Small notebooks for the tests of `feeder report`."""

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

LESSON = """\
network = "study33"  # a bundled name or a path
profiles = "study33"
energy_per_kwh = 0.065625  # x = 1 in a comment hides a parameter from papermill
switching = 5.0
outage_per_kwh = {"residential": 0.482}
v_min_pu = 0.9
v_max_pu = 1.1
period = "week"
seed = 0
full = False
support = 0.1
sizes = [1, 2]
label = "plain"
start = None"""


def code(source, *tags):
    return new_code_cell(source, metadata={"tags": list(tags)})


def prose(source, *tags):
    return new_markdown_cell(source, metadata={"tags": list(tags)})


def write_notebook(path, parameters="seed = 0", *cells, **declared):
    """A title, the parameters and then the cells, of which a plain text is code."""
    cells = [code(cell) if isinstance(cell, str) else cell for cell in cells]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(
        cells=[prose(f"# About {path.stem}"), code(parameters, "parameters"), *cells],
        metadata={"kernelspec": kernel, "feeder_lib": declared},
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)
    return path.parent


def contents(folder):
    """Every file and folder below, with each file's bytes."""
    return {
        p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in folder.rglob("*")
    }
