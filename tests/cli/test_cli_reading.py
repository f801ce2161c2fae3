"""Options for reading files, as flags and in a study, and values that are refused at the check."""

import pytest

import feeder_lib as fl
from feeder_lib.cli import main
from feeder_lib.report.catalogue import discover
from feeder_lib.report.study import read_study
from feeder_lib.support.bundled import bundled

NOTEBOOKS = discover(bundled("notebooks"))


@pytest.fixture
def meters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "Växjö.csv"
    file.write_text("time,load\n01/02/2024 00:00,0.4\n01/02/2024 01:00,0.8\n")
    return file.resolve()


def test_an_error_names_the_flag_that_settles_it(meters, capsys):
    words = ["report", "--list", "--only", "01", "--profiles", meters.name]
    assert main(words) == 2
    assert "add --dayfirst" in capsys.readouterr().err
    assert main([*words, "--dayfirst", "false", "--normalise", "--timezone", "Asia/Tokyo"]) == 0
    assert (
        "'dayfirst': False, 'normalise': True, 'timezone': 'Asia/Tokyo'" in capsys.readouterr().out
    )


def test_flags_join_the_options_of_a_study_in_windows_1252(meters, tmp_path):
    file = tmp_path / "study.yaml"
    file.write_text("profiles: {file: Växjö.csv, dayfirst: no}  # 5 €\nnormalise: yes\n", "cp1252")
    study = read_study(NOTEBOOKS, file, [("dayfirst", "true"), ("decimal", ".")])
    wanted = {"file": str(meters), "dayfirst": True, "normalise": True, "decimal": "."}
    assert study.shared["profiles"] == wanted
    file.write_text(study.as_yaml(), "utf-8")
    assert read_study(NOTEBOOKS, file).shared["profiles"] == wanted
    year = fl.notebook.inputs("baranwu33", wanted)[1]
    assert (year.times[0].month, year.table["load"].tolist()) == (2, [0.5, 1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("period: month.", "Unknown period 'month.'"),
        ("period: [2090-01-01]", "period: No period can start"),
        ("period: [month]", "Not a list of dates"),
        ("method: best", "Unknown method 'best'"),
        ("max_operations: four", "max_operations is 'four'"),
        ("min_support: 5", "from 0 to 1"),
        ("budget: 0", "budget is 0"),
        ("v_min_pu: 95", "per unit"),
        ("locked: [99]", "locked: study33 has no branch 99"),
        ("start: [7]", "start: "),
        ("energy_per_kwh: [1, 2]", "has 2 prices"),
        ("outage_per_kwh: {farm: 2}", "residential"),
        ("timezone: UTC", "names none"),
        ("profiles: {file: study33, timezone: Mars}", "Unknown timezone"),
        ("profiles: {file: study33, zone: UTC}", "no option zone"),
    ],
)
def test_a_value_that_would_fail_later_is_refused_by_the_check(tmp_path, capsys, line, message):
    (tmp_path / "study.yaml").write_text(line)
    assert main(["report", str(tmp_path / "study.yaml"), "--list"]) == 2
    assert message in capsys.readouterr().err
