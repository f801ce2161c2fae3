import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid

import feeder_lib as fl
from feeder_lib.profiles.load_factor import RULES, equivalent_load_factor


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("profile", (0.6 + 0.8) / 2),
        ("duration", (0.8 + 0.4) / 2),
        ("steps", 1.8 / 2),
        ("mean", 1.8 / 3),
        ("rms", (1.4 / 3) ** 0.5),
    ],
)
def test_each_rule_on_three_levels(rule, expected):
    assert equivalent_load_factor([100, 500, 300], rule) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_uneven_hours(seed):
    rng = np.random.default_rng(seed)
    load, widths = rng.uniform(1, 9, 12), rng.integers(1, 5, 11)
    hours, held = np.r_[0, widths.cumsum()], np.repeat(load, [*widths, widths[-1]])
    area = trapezoid(load / load.max(), hours)
    assert equivalent_load_factor(load, "profile", hours=hours) == pytest.approx(area / hours[-1])
    for rule in ("mean", "rms"):
        assert equivalent_load_factor(load, rule, hours=hours) == pytest.approx(
            equivalent_load_factor(held, rule)
        )


def test_a_duration_curve_by_its_corners():
    factor = equivalent_load_factor([10, 6, 2], "duration", hours=[0, 876, 8760])
    assert factor == pytest.approx(0.1 * 0.8 + 0.9 * 0.4)


@pytest.mark.parametrize("rule", RULES)
def test_a_table_with_times_reads_like_a_list(rule):
    times = pd.date_range("2030-01-01", periods=4, freq="15min", tz="Europe/Berlin")
    table = pd.DataFrame({"load": [8, 5, 4, 1]}, times)
    assert equivalent_load_factor(table, rule, hours=times) == pytest.approx(
        equivalent_load_factor([8, 5, 4, 1], rule)
    )


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        ([1], {}, "two levels"),
        ([0, 0], {}, "above zero"),
        ([1, None, 2], {}, "position 1"),
        (["a", "b"], {}, "one column"),
        ([[1, 2], [3, 4]], {}, "one column"),
        ([1, 2], {"rule": "peak"}, "profile, duration, steps"),
        ([1, 2], {"hours": [0, 1, 2]}, "Give 2 hours"),
        ([1, 2], {"hours": [1, 1]}, "later"),
        ([1, 2], {"rule": "duration", "hours": [0, 1]}, "never rise"),
    ],
)
def test_bad_input(levels, options, message):
    with pytest.raises(fl.InputError, match=message):
        equivalent_load_factor(levels, **options)
