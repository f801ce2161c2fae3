"""The panels in real JupyterLab, driven in headless Chromium.

Each test leaves a picture of its panel in its temporary folder (see pytest's --basetemp).
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from urllib.request import ProxyHandler, Request, build_opener

import nbformat
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from support import random_network, random_profiles

import feeder_lib as fl

PATIENCE_S = 240  # enough for a loaded machine that has yet to compile the kernels
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LAB_OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--expose-app-in-browser",
    "--ServerApp.ip=127.0.0.1",
    "--ServerApp.port=0",
    "--ServerApp.kernel_spec_manager_class=feeder_lib.cli.lab.ThisPython",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]
LAB_SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
TRACEBACK = "[data-mime-type='application/vnd.jupyter.stderr']:has-text('Traceback')"
CELLS = {
    "setup": """
import feeder_lib as fl
net, year = fl.read_network("study33"), fl.read_profiles("study33")
prices = fl.Prices(0.065625, 5.0, {"residential": 0.482, "commercial": 8.552, "industrial": 9.085})
spring = year.between("2016-03-01", "2016-05-01")
optima = fl.steps.daily_optima(net, spring, prices, particles=20, generations=20)
table = fl.steps.period_costs(net, year, prices, fl.steps.candidates(net, optima).configurations)
""",
    "plot": "fl.plots.diagram(net)",
    "year": "fl.widgets.year(net, year)",
    "exchange": "fl.widgets.exchange(net)",
    "search": 'fl.widgets.search(net, fl.reconfigure(net, "swarm", trace=True))',
    "reliability": "fl.widgets.reliability(net, prices=prices)",
    "restoration": "fl.widgets.restoration(net, failed=2)",
    "pruning": "fl.widgets.pruning(net, optima)",
    "prices": "fl.widgets.prices(table)",
    "study": "fl.widgets.study()",
    "broken": """
import ipywidgets
broken = fl.widgets.Panel(press=ipywidgets.Button(description="Break"))
broken._on(["press"], lambda: 1 / 0)
broken
""",
}


@pytest.fixture(scope="module")
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    return path


@pytest.fixture(scope="module")
def server(chromium, tmp_path_factory):
    """The address, token and folder of a JupyterLab that knows nothing of the user's own."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex(16)
    (folder := home / "my notebooks").mkdir()
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code.strip()) for code in CELLS.values()],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    )
    nbformat.write(notebook, folder / "panels.ipynb")
    for plugin, settings in LAB_SETTINGS.items():
        file = home / "config/lab/user-settings/@jupyterlab" / f"{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(settings))
    env = {f"JUPYTER_{k.upper()}_DIR": str(home / k) for k in ("config", "data", "runtime")}
    env |= {"IPYTHONDIR": str(home / "ipython"), "JUPYTER_TOKEN": token, "TQDM_DISABLE": "1"}
    command = [sys.executable, "-m", "jupyterlab", *LAB_OPTIONS]
    log = home / "server.log"
    with log.open("w") as output:
        lab = subprocess.Popen(
            command, cwd=folder, env=os.environ | env, stdout=output, stderr=output
        )
    url, deadline = None, time.monotonic() + PATIENCE_S
    try:
        while not url:
            assert lab.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
            for file in (home / "runtime").glob("jpserver-*.json"):
                with suppress(ValueError):  # half written
                    url = json.loads(file.read_text())["url"]
        yield url, token, folder
    finally:
        if url:  # asked this way, it closes its kernel on every system
            stop = Request(f"{url}api/shutdown", b"", {"Authorization": f"token {token}"})
            with suppress(OSError, subprocess.TimeoutExpired):
                build_opener(ProxyHandler({})).open(stop, timeout=30).close()
                lab.wait(30)
        lab.kill()
        lab.wait()


@pytest.fixture(scope="module")
def lab(chromium, server):
    """The page with every cell run, and a list of the errors and warnings that the kernel sends."""
    url, token, _ = server
    complaints = []

    def listen(frame):
        text = frame if isinstance(frame, str) else frame.decode(errors="replace")
        if re.search(r'"msg_type": ?"error"|"stderr".*(Warning|Traceback)', text):
            complaints.append(text)

    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 1500, "height": 1500})
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("websocket", lambda socket: socket.on("framereceived", listen))
        page.goto(f"{url}lab/tree/panels.ipynb?token={token}")
        page.wait_for_function(
            """() => {
                const session = window.jupyterapp?.shell.currentWidget?.sessionContext;
                const link = session?.session?.kernel?.connectionStatus;
                return session?.isReady && link === "connected";
            }"""
        )
        page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
        expect(page.locator(f".feeder-press, {TRACEBACK}").first).to_be_attached()
        assert not complaints
        yield page, complaints
        browser.close()


class Driver:
    """One cell's panel, as a user meets it."""

    def __init__(self, page, name):
        self.page = page
        self.cell = page.locator(".jp-Notebook .jp-CodeCell").nth(list(CELLS).index(name))
        self.panel = self.cell.locator(".feeder-panel")

    def part(self, name, inner=""):
        return self.panel.locator(f".feeder-{name} {inner}")

    def changes(self, act):
        """Do something, and wait until both the numbers and the picture are new."""
        picture = self.panel.locator("img").first
        expect(picture).to_be_visible()
        text, source = self.part("numbers").text_content(), picture.get_attribute("src")
        act()
        expect(self.part("numbers")).not_to_have_text(text)
        expect(self.part("error")).to_have_count(0)
        expect(picture).not_to_have_attribute("src", source)
        expect(picture).to_have_js_property("complete", True)
        assert picture.evaluate("image => image.naturalWidth") > 500

    def pick(self, name, label):
        self.part(name, "select").select_option(label=label)

    def slide(self, name, share):
        track = self.part(name, ".noUi-base")
        box = track.bounding_box()
        track.click(position={"x": share * box["width"], "y": box["height"] / 2})

    def upload(self, name, *files):
        with self.page.expect_file_chooser() as chooser:
            self.part(name).click()
        chooser.value.set_files(files)


@pytest.fixture
def drive(lab, tmp_path):
    page, complaints = lab
    drivers = []
    yield lambda name: drivers.append(Driver(page, name)) or drivers[-1]
    for i, driver in enumerate(drivers):
        driver.cell.screenshot(path=tmp_path / f"panel-{i}.png")
    raised = complaints[:]
    complaints.clear()
    assert not raised


def test_a_plot_shows_once_without_pyplot(drive):
    outputs = drive("plot").cell.locator(".jp-OutputArea-output")
    expect(outputs.locator("img")).to_have_count(1)
    expect(outputs).to_have_count(1)


def test_scrubbing_through_the_year(drive):
    year = drive("year")
    year.changes(lambda: year.slide("day", 0.54))
    expect(year.part("message")).to_contain_text("July 2016")
    year.changes(lambda: year.slide("hour", 0.1))


def test_an_exchange_by_hand(drive):
    hand = drive("exchange")
    expect(hand.part("numbers")).to_contain_text("202.68 kW")
    hand.pick("close", "35")
    expect(hand.part("message")).to_contain_text("Closing 35")
    hand.pick("open", "30 (off the loop)")
    expect(hand.part("warning")).to_contain_text("30 is not on the loop")
    hand.changes(lambda: hand.pick("open", "8"))
    loss_kw = fl.power_flow(fl.read_network("study33"), [8, 33, 34, 36, 37]).loss_kw
    expect(hand.part("numbers")).to_contain_text(f"{loss_kw:.2f} kW")
    hand.part("keep").click()
    expect(hand.part("close", "option")).to_have_text(["choose", "8", "33", "34", "36", "37"])
    hand.changes(hand.part("undo").click)
    expect(hand.part("numbers")).to_contain_text("202.68 kW")
    hand.pick("close", "37")
    expect(hand.part("message")).to_contain_text("Closing 37")
    hand.changes(lambda: hand.pick("open", "28"))


def test_stepping_through_a_search(drive):
    search = drive("search")
    search.changes(lambda: search.slide("step", 0.5))
    expect(search.part("message")).to_contain_text("Close")


def test_turning_transfer_on(drive):
    outages = drive("reliability")
    outages.changes(outages.part("transfer", "input").check)
    outages.changes(lambda: outages.slide("capacity", 0.5))


def test_restoring_a_fault(drive):
    fault = drive("restoration")
    fault.changes(lambda: fault.slide("step", 0.8))
    expect(fault.part("message")).to_contain_text("Brings supply")


def test_lowering_the_support(drive):
    pruning = drive("pruning")
    pruning.changes(lambda: pruning.slide("support", 0.2))


def test_moving_the_prices(drive):
    prices = drive("prices")
    prices.changes(lambda: prices.slide("switching", 0.97))
    expect(prices.part("message")).to_contain_text("No switching pays")
    prices.changes(lambda: prices.slide("switching", 0.3))


def test_upload_solve_and_download(drive, server, tmp_path):
    net, days = random_network(3), random_profiles(3, days=21)
    names = net.branches["branch"].map("$<b>S{}</b>$".format)
    net = net.replace(branches=net.branches.assign(branch=names))
    for kind, table in net.tables().items():
        table.to_csv(tmp_path / f"{kind}.csv", index=False)
    days.table.to_csv(tmp_path / "my days.csv")
    study = drive("study")
    study.upload("network_file", tmp_path / "buses.csv")
    expect(study.part("error")).to_contain_text("branches")

    study.upload("network_file", tmp_path / "buses.csv", tmp_path / "branches.csv")
    expect(study.part("numbers")).to_contain_text("Buses9")
    study.changes(study.part("solve").click)
    opened = fl.recommend(net).open_switches - net.open_switches
    expect(study.part("numbers")).to_contain_text(min(opened))  # neither bold nor a formula

    study.changes(lambda: study.upload("profiles_file", tmp_path / "my days.csv"))
    expect(study.part("download", "a")).to_have_count(0)
    study.changes(study.part("solve").click)
    with study.page.expect_download() as download:
        study.part("download", "a").click()
    download.value.save_as(saved := tmp_path / download.value.suggested_filename)
    assert set(pd.read_excel(saved, "steps")["branch"]) == set(
        fl.recommend(net, days).plan.steps["branch"]
    )
    assert [path.name for path in server[2].glob("[!.]*")] == ["panels.ipynb"]


def test_a_callback_that_raises_is_seen_by_the_user_and_by_these_tests(lab):
    page, complaints = lab
    broken = Driver(page, "broken")
    broken.part("press").click()
    expect(broken.part("error")).to_contain_text("ZeroDivisionError")
    deadline = time.monotonic() + PATIENCE_S
    while not complaints and time.monotonic() < deadline:
        page.wait_for_timeout(50)
    assert "ZeroDivisionError" in "".join(complaints)
    complaints.clear()
