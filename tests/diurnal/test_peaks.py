import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from diurnal.cli import app
from streams.errors import Unusable

SITE = """
timezone = "UTC"
[defaults]
kind = "power"
step = "1d"
[hierarchy]
grid = ["north", "south"]
"""
LIMITS = ["lower_95", "lower_80", "forecast", "upper_80", "upper_95"]
YEARS = np.arange(2001, 2021)


def peaks(folder, *options, **tables):
    """Run the command on those tables, each given to the flag of its name."""
    (folder / "site.toml").write_text(SITE)
    arguments = ["peaks", "--site", str(folder / "site.toml"), "--out", str(folder / "out"), *options]
    for flag, table in tables.items():
        table.to_csv(folder / f"{flag}.csv", index=False)
        arguments += [f"--{flag}", str(folder / f"{flag}.csv")]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    found = pd.read_csv(folder / "out" / "peaks.csv", dtype={"period": str})
    return found.set_index(["series", "figure", "period"]).sort_index(), " ".join(printed.split())


def noise(seed, count=None):
    return np.random.default_rng(seed).normal(size=count or len(YEARS))


def growing():
    """North gains 10 a year and south 5. The grid's own peak is nine tenths of their sum."""
    north, south = 500 + 10 * (YEARS - 2000) + noise(0), 300 + 5 * (YEARS - 2000) + noise(1)
    return pd.DataFrame({"period": YEARS, "north": north, "south": south, "grid": 0.9 * (north + south)})


def test_regions_that_peak_on_different_days_have_a_coincident_peak_below_their_sum(tmp_path):
    days = pd.date_range("2020-01-01", "2023-01-20")
    loads = pd.DataFrame(
        {"time": days, "north": 100 + 50 * (days.day == 5), "south": 60 + 20 * (days.day == 9)}
    )
    found, printed = peaks(tmp_path, "--years", "1", loads=loads)
    assert found["forecast"].xs("2023", level="period").to_dict() == pytest.approx(
        {
            ("north", "own peak"): 150,
            ("south", "own peak"): 80,
            ("grid", "coincident peak"): 150 + 60,
            ("grid", "sum of regional peaks"): 150 + 80,
        }
    )
    assert list(found.loc["north", "own peak"].index) == ["2023", "2023Q1", "2023Q2", "2023Q3", "2023Q4"]
    assert "north: left out 2023Q1" in printed
    assert "size supply by that" in (tmp_path / "out" / "peaks.html").read_text()


def test_a_table_of_growing_peaks_is_carried_on_and_adds_up(tmp_path):
    found, _ = peaks(tmp_path, "--years", "3", peaks=growing())
    north, south = (found.loc[name, "own peak"]["forecast"].to_numpy() for name in ("north", "south"))
    assert north == pytest.approx([710, 720, 730], abs=4)
    assert found.loc["grid", "sum of regional peaks"]["forecast"].to_numpy() == pytest.approx(north + south)
    assert found.loc["grid", "coincident peak"]["forecast"].to_numpy() == pytest.approx(0.9 * (north + south))
    assert (np.diff(found[LIMITS]) > 0).all()


def test_intervals_are_as_wide_as_the_noise(tmp_path):
    table = pd.DataFrame({"period": np.arange(1821, 2021), "town": 500 + 10 * noise(0, 200)})
    found, _ = peaks(tmp_path, "--years", "1", peaks=table)
    assert found[LIMITS].to_numpy()[0] == pytest.approx(
        500 + 10 * np.array([-1.96, -1.28, 0, 1.28, 1.96]), abs=2.5
    )


def test_a_driver_moves_the_peak_to_come(tmp_path):
    people = np.append(100 + 10 * noise(2), 150)
    table = pd.DataFrame({"period": YEARS, "town": 4 * people[:-1] + noise(0)})
    drivers = pd.DataFrame({"year": [*YEARS, 2021], "population": people})
    found, _ = peaks(tmp_path, "--years", "1", peaks=table, drivers=drivers)
    assert found["forecast"].item() == pytest.approx(600, abs=6)


def test_peaks_after_until_are_shown_and_not_learnt_from(tmp_path):
    table, options = growing(), ("--until", "2018", "--years", "2", "--model", "arima")
    whole, _ = peaks(tmp_path, *options, peaks=table)
    cut, _ = peaks(tmp_path, *options, peaks=table[:-2])
    pd.testing.assert_frame_equal(whole[LIMITS], cut[LIMITS])
    assert whole.loc["north", "own peak"]["actual"].to_numpy() == pytest.approx(
        table["north"][-2:].to_numpy()
    )


def test_a_region_with_too_few_peaks_never_counts_as_zero(tmp_path):
    table = growing()
    table.loc[:17, "south"] = np.nan
    found, printed = peaks(tmp_path, "--years", "1", "--model", "arima", peaks=table)
    assert "south is not forecast" in printed
    assert found.loc["grid"]["forecast"].to_dict() == pytest.approx(
        {("coincident peak", "2021"): 0.9 * 1115}, abs=5
    )


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ((), growing()[:3], "8 whole quarters or 5 years"),
        ((), growing().rename(columns={"period": "when"}), "needs the columns period"),
        ((), growing().assign(period="spring"), "'spring' is not a year or a quarter"),
        ((), growing().assign(period=2020), "north has two peaks for 2020"),
        (("--model", "knn"), growing(), "ets or arima, not 'knn'"),
        (("--reconcile", "olss"), growing(), "unknown reconciliation 'olss'"),
        (("--driver", "gdp"), growing(), "no --drivers file has a column 'gdp'"),
    ],
)
def test_unusable_input_gets_one_clear_message(tmp_path, options, table, message):
    with pytest.raises(Unusable, match=message):
        peaks(tmp_path, *options, peaks=table)
