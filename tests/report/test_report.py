"""`feeder report` from end to end, on small notebooks and real kernels."""

import asyncio
import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import nbformat
import pandas as pd
import psutil
import pytest
from bs4 import BeautifulSoup
from report_support import LESSON, code, contents, prose, write_notebook

import feeder_lib as fl
from feeder_lib.cli import main
from feeder_lib.report import build
from feeder_lib.support.bundled import bundled

ODD = "=1+1 <img src=x> $a$ & {b}_%"
FOLDER = "my grid {1} & $HOME"
STUDY = """\
import sys
import pandas as pd
import feeder_lib as fl
from matplotlib.figure import Figure
from tqdm import tqdm

net = fl.read_network(network)
print(repr((switching, full, sizes, seed)), sys.prefix, len(list(tqdm(range(3)))))
fl.notebook.say("Not a headline")
fl.notebook.say(label, headline=True)
fl.notebook.assume("Loads are " + label)
fl.notebook.feature(fl.power_flow(net), "As filed", tables=["buses"])
figure = Figure()
figure.subplots().plot([1, 2])
fl.notebook.feature(figure, label)
fl.notebook.keep("odd", pd.DataFrame({label: [label], "kw": [1 / 3]}), label)"""
PAPER = """\
import feeder_lib as fl
ledger = fl.papers.Ledger("terno")
ledger.figure("Table 3", "price", 1.0, switching)
ledger.figure("Table 3", "seed", 0, seed)
fl.notebook.keep("ledger", ledger.rows())"""
WAIT = """\
import os, pathlib, time
pathlib.Path(os.environ["PID_FILE"]).write_text(str(os.getpid()))
time.sleep(600)"""


@pytest.fixture(autouse=True)
def nothing_to_compile(monkeypatch):
    monkeypatch.setattr(build, "compile_kernels", lambda: None)


def report(notebooks, out, *flags):
    return main(["report", "--notebooks", str(notebooks), "--out", str(out), *map(str, flags)])


def soup(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's folder after one report, made while a `python3` kernel of theirs is broken."""
    home = tmp_path_factory.mktemp("a user").resolve()
    write_notebook(
        home / "notebooks" / "01_study.ipynb",
        LESSON,
        prose("The loss is $r I^2$."),
        STUDY,
        prose("Move the slider.", "live"),
        code("raise SystemError('a widget')", "skip-execution"),
        code("print('the', 'solution')", "solution"),
        "import pathlib\npathlib.Path('my plan.txt').write_text('close 33')",
        "pd.DataFrame({'note': ['a long note ' * 9]})",
    )
    require = "import feeder_lib as fl\nfl.notebook.require(False, 'It has no ties.')"
    write_notebook(home / "notebooks" / "02_ties.ipynb", "network = 'das70'", require)
    write_notebook(
        home / "notebooks" / "papers" / "terno.ipynb", "seed = 0\nswitching = 1.0", PAPER
    )
    shutil.copytree(bundled("data") / "networks" / "civanlar16", home / FOLDER)
    study = f"network: '{FOLDER}'\nlabel: '{ODD}'\nswitching: 1e-3\nonly: lessons, papers\n"
    (home / "study.yaml").write_text(study)
    spec = home / "jupyter" / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["missing"], "display_name": "x", "language": "python"}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(home / "jupyter"))
        patch.setattr(build, "compile_kernels", lambda: None)
        flags = ["--full", "false", "--sizes", "7,9", "-p", "seed", "4", home / "study.yaml"]
        assert report(home / "notebooks", home / "out", *flags) == 0
    return home


def test_a_page_shows_what_ran_here_with_typed_parameters(home):
    page = soup(home / "out" / "pages" / "01_study.html")
    assert f"(0.001, False, [7, 9], 4) {sys.prefix} 3" in page.text
    assert "the solution" in page.select(".solution .output")[0].text
    assert page.find("math") and "import feeder_lib" in page.text
    assert not any(word in page.text for word in ("slider", "a widget", "it/s"))
    assert ("a long note " * 9).strip() in page.text
    assert (home / "out" / "files" / "01_study" / "my plan.txt").read_text() == "close 33"
    executed = nbformat.read(home / "out" / "notebooks" / "01_study.ipynb", 4)
    assert executed.metadata.papermill.parameters["seed"] == 4


def test_the_findings_come_first(home):
    front = soup(home / "out" / "index.html")
    sections = [heading["id"] for heading in front.find_all("h2")]
    assert sections == ["findings", "assumptions", "papers", "notebooks", "tables", "record"]
    assert [p.text for p in front.select(".headline")] == [ODD]
    assert f"{fl.power_flow(fl.read_network('civanlar16')).loss_kw:.6g}" in front.dl.text
    assert front.figure.img["src"].startswith("data:image/png")
    assert "names no energy_per_kwh, so it is taken as 0.065625" in front.text
    assert "no switching" not in front.text
    assert "02_ties. It has no ties." in front.text


def test_users_text_stays_text(home):
    for name in ("index.html", "pages/01_study.html"):
        page = soup(home / "out" / name)
        assert f"Loads are {ODD}" in page.text and not page.select("img[src=x]")
    assert soup(home / "out" / "index.html").h1.text.endswith(FOLDER)
    table = pd.read_csv(home / "out" / "tables" / "01_study" / "odd.csv")
    assert table.to_dict("records") == [{f"'{ODD}": f"'{ODD}", "kw": 1 / 3}]
    latex = (home / "out" / "tables" / "01_study" / "odd.tex").read_text()
    assert latex.count(r"\$a\$ \& \{b\}\_\%") == 3


def test_a_paper_takes_the_seed_but_not_the_prices(home):
    ledger = pd.read_csv(home / "out" / "ledger.csv")
    assert " ".join(ledger) == "paper table item printed computed tolerance verdict note kind"
    assert ledger[["computed", "verdict"]].to_numpy().tolist() == [
        [1, "reproduced"],
        [4, "differs"],
    ]


def test_the_record_has_checksums_seeds_and_versions(home):
    record = json.loads((home / "out" / "run.json").read_text())
    buses = home / FOLDER / "buses.csv"
    assert record["inputs"][str(buses)] == hashlib.sha256(buses.read_bytes()).hexdigest()
    assert record["versions"]["pandas"] == pd.__version__
    assert record["notebooks"]["01_study"]["parameters"]["seed"] == 4
    assert record["inputs"][str(buses)] in soup(home / "out" / "index.html").text


def test_the_saved_study_gives_the_same_tables_and_no_code_hides_code(home, tmp_path, capsys):
    assert report(home / "notebooks", tmp_path, home / "out" / "study.yaml", "--no-code") == 0
    assert capsys.readouterr().out == f"The report is at {tmp_path / 'index.html'}\n"
    assert contents(tmp_path / "tables") == contents(home / "out" / "tables")
    page = soup(tmp_path / "pages" / "01_study.html")
    assert "import feeder_lib" not in page.text and "Not a headline" in page.text


def test_a_failure_names_its_cell_and_stops_the_others(home, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PID_FILE", str(tmp_path / "pid"))
    hold = "import os, time\nwhile not os.path.exists(os.environ['PID_FILE']): time.sleep(0.1)"
    write_notebook(tmp_path / "n" / "03_slow.ipynb", "seed = 0", WAIT)
    write_notebook(tmp_path / "n" / "02_bad.ipynb", "seed = 0", hold, "seed / 0")
    write_notebook(tmp_path / "n" / "01_never.ipynb", "seed = 0", WAIT)
    before = contents(home / "out")
    assert report(tmp_path / "n", home / "out", "--seed", 1, "--jobs", 2) == 1
    assert "02_bad, cell 4 (`seed / 0`) failed.\nZeroDivisionError" in capsys.readouterr().err
    assert contents(home / "out") == before
    assert has_ended(int((tmp_path / "pid").read_text()))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("import os; os._exit(1)", "Its kernel died"),
        ("import time; time.sleep(600)", "It ran for over 3 s"),
        ("raise SystemExit", "It called exit()"),
    ],
)
def test_a_notebook_that_ends_early_fails(tmp_path, capsys, cell, message):
    notebooks = write_notebook(tmp_path / "n" / "a.ipynb", "seed = 0", cell, "print(1)")
    limit = 3 if "sleep" in cell else 120
    assert report(notebooks, tmp_path / "out", "--timeout", limit) == 1
    assert f"a, cell 3 (`{cell}`) failed.\n{message}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])  # the first is handled as Ctrl-C is
def test_an_interrupt_leaves_the_last_report_and_no_kernel(home, tmp_path, name):
    notebooks, pid = write_notebook(tmp_path / "n" / "a.ipynb", "seed = 0", WAIT), tmp_path / "pid"
    before = contents(home / "out")
    command = [sys.executable, "-m", "feeder_lib", "report", "--notebooks", notebooks]
    environment = os.environ | {"PID_FILE": str(pid), "TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [*command, "--out", home / "out"], env=environment, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(lambda: pid.exists() and pid.read_text())
        finally:
            process.send_signal(getattr(signal, name))
        said = process.communicate(timeout=60)[1]
    wait_for(lambda: has_ended(int(pid.read_text())))
    assert contents(home / "out") == before
    if name == "SIGTERM":
        assert process.returncode == 130 and "Interrupted in a, cell 3." in said
        assert not list(tmp_path.glob("feeder-*"))


def test_a_report_closes_its_event_loops(tmp_path, monkeypatch):
    loops, new = [], asyncio.new_event_loop
    monkeypatch.setattr(asyncio, "new_event_loop", lambda: loops.append(new()) or loops[-1])
    write_notebook(tmp_path / "n" / "b.ipynb", "seed = 0", "1 + 1")
    notebooks = write_notebook(tmp_path / "n" / "a.ipynb", "seed = 0", "1 + 1")
    assert report(notebooks, tmp_path / "out", "--jobs", "1") == 0
    assert loops and all(loop.is_closed() for loop in loops)


def test_a_file_can_be_read_with_options(tmp_path):
    (tmp_path / "meters.csv").write_text("time,homes\n01/02/2024 00:00,20\n01/02/2024 01:00,80\n")
    study = tmp_path / "study.yaml"
    study.write_text("profiles: {file: meters.csv, dayfirst: true, normalise: true}")
    cell = "import feeder_lib as fl\nfl.notebook.keep('year', fl.read_profiles(profiles).table)"
    notebooks = write_notebook(tmp_path / "n" / "a.ipynb", "profiles = 'study33'", cell)
    assert report(notebooks, tmp_path / "out", study) == 0
    year = pd.read_csv(tmp_path / "out" / "tables" / "a" / "year.csv", index_col=0)
    assert year["homes"].to_dict() == {"2024-02-01 00:00:00": 0.25, "2024-02-01 01:00:00": 1}


def test_work_goes_to_the_scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    cell = """\
import os
import feeder_lib as fl
with fl.notebook.executor() as executor:
    fl.notebook.say(executor.submit(os.getpid).result(), headline=True)"""
    notebooks = write_notebook(tmp_path / "n" / "a.ipynb", "seed = 0", cell)
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **place) as cluster:
        assert report(notebooks, tmp_path / "out", "--scheduler", cluster.scheduler_address) == 0
    assert soup(tmp_path / "out" / "index.html").select(".headline")[0].text == str(os.getpid())


def test_a_scheduler_that_does_not_answer_is_refused(home, tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(build, "_SCHEDULER_WAIT_S", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert report(home / "notebooks", tmp_path, "--scheduler", address) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_outside_a_report_a_notebook_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"a": [1]})
    assert fl.notebook.keep("t", table) is table and fl.notebook.feature(table, "T") is table
    fl.notebook.say("Done.", headline=True)
    with fl.notebook.executor() as executor:
        assert executor is None
    assert capsys.readouterr().out == "Done.\n" and not contents(tmp_path)
    with pytest.raises(fl.InputError, match="letters, digits"):
        fl.notebook.keep("../t", table)
