"""Study files and flags: typing, refusals, paths, and which notebooks apply."""

import shutil

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from report_support import LESSON, write_notebook

import feeder_lib as fl
from feeder_lib.report import values
from feeder_lib.report.catalogue import discover
from feeder_lib.report.inputs import Inputs
from feeder_lib.report.study import read_study
from feeder_lib.support.bundled import bundled


@pytest.fixture(scope="module")
def notebooks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebooks")
    write_notebook(folder / "01_year.ipynb", LESSON, needs=["profiles"])
    write_notebook(folder / "02_snapshot.ipynb", 'network = "baranwu33"\nseed = 0')
    write_notebook(folder / "03_theory.ipynb", "seed = 0")
    write_notebook(folder / "04_extra.ipynb", "network = None", report=False)
    write_notebook(folder / "papers" / "terno.ipynb", 'network = "x"\nswitching = 1.0\nseed = 0')
    return discover(folder)


def from_file(notebooks, folder, text, *flags, encoding="utf-8"):
    (folder / "study.yaml").write_text(text, encoding)
    return read_study(notebooks, folder / "study.yaml", flags)


def running(study):
    return [n.name for n in study.considered if not study.left_out(n)]


def test_parameters_are_found_with_their_comments(notebooks):
    year = notebooks[0]
    assert (year.title, year.defaults["energy_per_kwh"]) == ("About 01_year", 0.065625)
    assert year.comments["network"] == "a bundled name or a path"
    assert [n.paper for n in notebooks] == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("full", "false", False),
        ("full", "No", False),
        ("full", "True", True),
        ("support", "1e-3", 0.001),
        ("support", "1", 1.0),
        ("seed", "1e3", 1000),
        ("seed", "12345678901234567891", 12345678901234567891),
        ("sizes", "7,9", [7, 9]),
        ("sizes", "[7,9]", [7, 9]),
        ("sizes", "7", [7]),
        ("sizes", "[S1, 007, 010, no, 12:30, '5']", ["S1", "007", "010", "no", "12:30", "5"]),
        ("label", "2024", "2024"),
        ("label", "no", "no"),
        ("start", "7, 9, S3", [7, 9, "S3"]),
        ("start", "null", None),
        ("period", "[2016-03-01, 2016-09-01]", ["2016-03-01", "2016-09-01"]),
        ("outage_per_kwh", "3", 3),
        ("outage_per_kwh", "{farm: 1e-1, on: 2}", {"farm": 0.1, "on": 2}),
    ],
)
def test_a_value_is_typed_alike_from_flag_and_file(notebooks, tmp_path, name, text, value):
    filed = from_file(notebooks, tmp_path, f"{name}: {text}")
    again = from_file(notebooks, tmp_path, filed.as_yaml())
    for study in (read_study(notebooks, None, [(name, text)]), filed, again):
        assert repr(study.parameters(notebooks[0])) == repr({name: value})


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.lists(
        st.text("0123456789.e-+_ ,:#'\"no{}[]Å\\", max_size=6)
        | st.sampled_from(["true", "None", "inf", "1e3", "~"])
        | st.integers()
        | st.floats(allow_nan=False, allow_infinity=False)
    )
)
def test_what_is_written_reads_back_the_same(items):
    text = values.dump({"items": items})
    node = values.entries(values.parse(text, ""), "")["items"]
    assert repr(values.typed("items", node, [], "")) == repr(items)
    assert yaml.safe_load(text) == {"items": items}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "seed: 1\nswiching: 5",
            "line 2: there is no parameter 'swiching'. Did you mean switching",
        ),
        ("energy: 1", "Did you mean energy_per_kwh"),
        ("seed: 1.5", "seed is 1.5. Give a whole number"),
        ("support: 0,5", "decimal point"),
        ("full: maybe", "true or false"),
        ("network:", "network has no value"),
        ("network: nowhere", "there is no .*nowhere.*baranwu33"),
        ("profiles: {normalise: true}", "no `file`"),
        ("seed: 1\nseed: 2", "gives seed twice, on line 2"),
        (" ", "is empty"),
        ("seed:1", "space after the colon"),
        ('network: "C:\\Users\\me"', "single quotes"),
        ("sizes: &a [*a]", "holds itself"),
        ("only: [tern]", "Did you mean terno"),
        ("terno: {switching: 2}", "keeps the paper's own switching"),
        ("02_snapshot: {full: true}", "no parameter 'full'"),
    ],
)
def test_a_bad_study_is_refused_with_the_cure(notebooks, tmp_path, text, message):
    with pytest.raises(fl.InputError, match=message):
        from_file(notebooks, tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_reads_as_editors_save_it(notebooks, tmp_path, encoding):
    study = from_file(notebooks, tmp_path, "---\r\nlabel:\xa0Växjö  # ours\r\n", encoding=encoding)
    assert study.shared == {"label": "Växjö"}


def test_the_narrower_and_later_setting_wins(notebooks, tmp_path):
    text = "terno: {seed: 3}\nseed: 1\nswitching: 9"
    study = from_file(notebooks, tmp_path, text, ("02.seed", "2"), ("switching", "7"))
    expected = [{"seed": 1, "switching": 7}, {"seed": 2}, {"seed": 1}, {}, {"seed": 3}]
    assert [study.parameters(n) for n in notebooks] == expected
    again = from_file(notebooks, tmp_path, study.as_yaml())
    assert [again.parameters(n) for n in notebooks] == expected
    assert from_file(notebooks, tmp_path, text, ("seed", "5")).parameters(notebooks[4])["seed"] == 5


def test_paths_are_relative_to_where_they_are_written(notebooks, tmp_path, monkeypatch):
    for place in ("here/grid", "there/grid", "here/das70"):
        shutil.copytree(bundled("data") / "networks" / "civanlar16", tmp_path / place)
    monkeypatch.chdir(tmp_path / "here")
    there = tmp_path.resolve() / "there"
    assert from_file(notebooks, there, "network: grid").shared == {"network": str(there / "grid")}
    flagged = from_file(notebooks, there, "network: grid", ("network", "grid"))
    assert flagged.shared == {"network": str(there.parent / "here" / "grid")}
    named = from_file(notebooks, there, "network: das70")
    inputs = Inputs(tmp_path / "clean")
    assert inputs.prepare(notebooks[1], named.shared)[0] == {"network": "das70"}
    assert all(name.startswith("bundled: networks/das70/") for name in inputs.checksums())


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# nothing", ["01_year", "02_snapshot", "03_theory", "terno"]),
        ("switching: 3", ["01_year", "02_snapshot", "03_theory", "terno"]),
        ("network: das70", ["02_snapshot"]),
        ("network: study33", ["01_year", "02_snapshot"]),
        ("profiles: study33", ["01_year"]),
        ("network: das70\nprofiles: study33", ["01_year", "02_snapshot"]),
        ("only: [papers, 4]", ["04_extra", "terno"]),
        ("network: das70\nonly: 01, terno", ["terno"]),
    ],
)
def test_only_the_notebooks_that_apply_run(notebooks, tmp_path, text, names):
    assert running(from_file(notebooks, tmp_path, text)) == names


def test_an_input_that_changes_during_the_run_is_an_error(notebooks, tmp_path):
    shutil.copytree(bundled("data") / "networks" / "civanlar16", tmp_path / "grid")
    inputs = Inputs(tmp_path / "clean")
    inputs.prepare(notebooks[1], {"network": str(tmp_path / "grid")})
    (tmp_path / "grid" / "buses.csv").write_text("bus")
    with pytest.raises(fl.InputError, match=r"buses\.csv changed"):
        inputs.checksums()


def test_code_among_the_parameters_is_refused(tmp_path):
    with pytest.raises(fl.InputError, match=r"a\.ipynb.*literal"):
        discover(write_notebook(tmp_path / "a.ipynb", "seed = int('1')"))
