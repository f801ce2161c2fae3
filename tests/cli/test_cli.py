"""The command line: help, refusals before anything runs, and `feeder lab`."""

import json
import os
import shutil
import subprocess
import sys
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from report_support import LESSON, contents, write_notebook

import feeder_lib as fl
from feeder_lib.cli.commands import main
from feeder_lib.report import running
from feeder_lib.report.catalogue import notebook_files
from feeder_lib.support.bundled import bundled


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A current folder with one notebook, which is never to be run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "run_all", lambda *_: pytest.fail("a notebook was run"))
    write_notebook(tmp_path / "n" / "01_year.ipynb", LESSON, needs=["profiles"])
    return tmp_path


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "feeder_lib", "report", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "--no-code" in run.stdout and "argparse" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "papermill", "yaml", "matplotlib"}


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"feeder-lib {fl.__version__}\n"


def test_list_shows_the_values_that_would_be_used(here, capsys):
    flags = ["--v-min-pu=0.95", "--full", "--switching", "8", "--network", "das70"]
    assert main(["report", "--notebooks", "n", "--list", *flags]) == 0
    listed = capsys.readouterr().out
    for part in ("v_min_pu = 0.95", "full = True", "switching = 8", "no profiles", "a path"):
        assert part in listed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--swiching", "5"], "Did you mean switching?"),
        (["-p", "seeed", "5"], "Did you mean seed?"),
        (["--nocode"], "Did you mean no_code?"),
        (["--switching", "-1"], "switching is -1"),
        (["--switching", "dear"], "switching is 'dear'"),
        (["--v-min-pu", "95"], "v_min_pu"),
        (["--v-max-pu", "0.8"], "Make the first lower"),
        (["--period", "fortnight"], "Unknown period 'fortnight'"),
        (["--seed", "-1"], "seed is -1"),
        (["--network", "das70"], "No notebook applies"),
        (["--network", "broken", "--profiles", "study33"], "base_kv"),
        (["--profiles", "{file: study33, normalize: true}"], "no option normalize"),
        (["--only", "02"], "no notebook '02'"),
        (["--out", "n"], "is not a report"),
        (["missing.yaml"], "missing.yaml is not a file"),
        (["my", "study.yaml"], "in quotes"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(here, capsys, flags, message):
    shutil.copytree(bundled("data") / "networks" / "das70", here / "broken")
    (here / "broken" / "buses.csv").write_text("bus,source\n1,1\n")
    before = contents(here)
    assert main(["report", "--notebooks", "n", *flags]) == 2
    said = capsys.readouterr().err
    assert message in said and "Traceback" not in said
    assert contents(here) == before


def test_lab_copies_the_notebooks_but_never_over_an_edit(tmp_path, capsys):
    source = bundled("notebooks")
    names = [path.relative_to(source) for path in notebook_files(source)]
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    (tmp_path / names[0]).write_text("mine")
    (tmp_path / names[-1]).unlink()
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    assert "1 copied, 1 of yours kept" in capsys.readouterr().out
    assert (tmp_path / names[0]).read_text() == "mine"
    assert all((tmp_path / n).read_bytes() == (source / n).read_bytes() for n in names[1:])


def test_lab_serves_this_python_on_loopback_behind_a_token(tmp_path):
    spec = tmp_path / "data" / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["missing"], "display_name": "x", "language": "python"}))
    places = {"JUPYTER_PATH": "data", "JUPYTER_RUNTIME_DIR": "run", "JUPYTER_CONFIG_DIR": "config"}
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}
    environment.pop("JUPYTER_TOKEN", None)
    command = [sys.executable, "-m", "feeder_lib", "lab", "--port", "0", tmp_path / "my lab"]
    command += ["--no-browser", "--allow-root"]
    fetch = build_opener(ProxyHandler({})).open
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as lab:
        try:
            deadline = time.monotonic() + 120
            while not list(tmp_path.glob("run/jpserver-*.html")):
                assert lab.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            server = json.loads(next(tmp_path.glob("run/jpserver-*.json")).read_text())
            assert server["hostname"] == "127.0.0.1" and len(server["token"]) >= 32
            assert server["root_dir"] == str(tmp_path / "my lab")
            with pytest.raises(HTTPError, match="403"):
                fetch(server["url"] + "api/kernelspecs", timeout=60)
            with fetch(f"{server['url']}api/kernelspecs?token={server['token']}") as answer:
                assert (
                    json.load(answer)["kernelspecs"]["python3"]["spec"]["argv"][0] == sys.executable
                )
        finally:
            lab.terminate()
