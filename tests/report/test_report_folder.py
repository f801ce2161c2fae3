"""A report replaces the last one whole, and never costs the user a file."""

import json
import os
import shutil
from itertools import count
from pathlib import Path

import pytest
from report_support import contents

import feeder_lib as fl
from feeder_lib.report.folder import check_destination, publish

FIRST = {"index.html": "1", "study.yaml": "1", "pages/a.html": "1", "tables/a/t.csv": "1"}
SECOND = {"index.html": "2", "study.yaml": "2", "pages/b.html": "2"}


def filled(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def texts(folder):
    return {
        name: data.decode()
        for name, data in contents(folder).items()
        if data and name != "run.json"
    }


@pytest.fixture
def out(tmp_path):
    publish(filled(tmp_path / "first", FIRST), tmp_path / "out", {})
    return tmp_path / "out"


def test_nothing_of_the_last_report_is_left(tmp_path, out):
    assert publish(filled(tmp_path / "second", SECOND), out, {}) == {}
    assert set(contents(out)) == {*SECOND, "pages", "run.json"}
    assert texts(out) == SECOND


def test_the_users_files_and_edits_are_kept(tmp_path, out):
    stay = {"notes.txt": "a", "pages/mine.png": "b", "tables/a/t.csv": "c", "study.yours.yaml": "d"}
    filled(out, stay | {"study.yaml": "e", "pages/b.html": "f"})
    publish(filled(tmp_path / "second", SECOND), out, {})
    assert texts(out) == SECOND | stay | {"study.yours2.yaml": "e", "pages/b.yours.html": "f"}


@pytest.mark.parametrize("files", [{"index.html": "my site"}, {"run.json": "[]"}, {"a/b.txt": "x"}])
def test_a_folder_that_is_not_a_report_is_refused(tmp_path, files):
    with pytest.raises(fl.InputError, match="is not a report"):
        publish(filled(tmp_path / "draft", SECOND), filled(tmp_path / "theirs", files), {})
    assert {n: d.decode() for n, d in contents(tmp_path / "theirs").items() if d} == files


def test_a_file_is_no_destination(out):
    for place in (out / "index.html", out / "index.html" / "below"):
        with pytest.raises(fl.InputError, match="is a file"):
            check_destination(place)


def test_a_record_cannot_claim_files_outside_its_folder(tmp_path, out):
    record = json.loads((out / "run.json").read_text())
    record["files"]["../first/index.html"] = record["files"]["index.html"]
    (out / "run.json").write_text(json.dumps(record))
    publish(filled(tmp_path / "second", SECOND), out, {})
    assert texts(tmp_path / "first") == FIRST


@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
def test_a_fault_at_any_move_leaves_the_last_report(tmp_path, out, monkeypatch, fault):
    filled(out, {"study.yaml": "edited"})
    before, rename = contents(out), Path.rename
    for failing in range(9):
        calls = count()

        def flaky(source, target, calls=calls, failing=failing):
            if next(calls) == failing:
                raise fault
            return rename(source, target)

        monkeypatch.setattr(Path, "rename", flaky)
        with pytest.raises(fault):
            publish(filled(tmp_path / "second", SECOND | {"new/c.csv": "2"}), out, {})
        assert contents(out) == before


def states_during(work, folder, copies, monkeypatch):
    """Copies of the folder as a kill would leave it, before each change that `work` makes."""
    states, busy = [], []

    def watched(change):
        def call(*args, **options):
            if not busy and folder.exists():
                busy.append(True)
                states.append(shutil.copytree(folder, copies / str(len(states))))
                busy.clear()
            return change(*args, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("mkdir", "rename", "rmdir", "unlink", "utime"):
            patch.setattr(os, name, watched(getattr(os, name)))
        work()
    return states


@pytest.mark.parametrize("first_run", [False, True])
def test_the_next_run_mends_a_kill_at_any_point(tmp_path, out, monkeypatch, first_run):
    third, kept = {"index.html": "3", "study.yaml": "3"}, {}
    if first_run:
        shutil.rmtree(out)
    else:
        mine = {"notes.txt": "a", "pages/mine.png": "b", ".feeder-report-my_notes/c.txt": "c"}
        filled(out, mine | {"study.yaml": "edited"})
        kept = mine | {"study.yours.yaml": "edited"}
    draft = filled(tmp_path / "second", SECOND)
    states = states_during(lambda: publish(draft, out, {}), out, tmp_path / "once", monkeypatch)
    assert len(states) > 15
    draft, worst = filled(tmp_path / "third", third), states[len(states) * 2 // 3]
    twice = states_during(lambda: publish(draft, worst, {}), worst, tmp_path / "twice", monkeypatch)
    for state in states + twice:
        publish(filled(tmp_path / "last", third), state, {})
        assert texts(state) == third | kept
        assert len(list(state.glob(".feeder-report-*"))) == (not first_run)
        (tmp_path / "last" / "run.json").unlink()
