"""Two batch forecasts of tomorrow, with the weather known: the seasonal naive one, and LightGBM.

    python -m benchmarks.peers.batch FOLDER

LightGBM is one model for all the series, on absolute error, refitted every two months on all the past. It
predicts the departure from a robust weekly profile, from lags, the calendar and the weather.
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import holidays
import lightgbm
import numpy as np
import pandas as pd

from benchmarks.data_sets import DataSet, data_set, wape

REFIT_DAYS, ROUNDS, LIKE_DAYS = 61, 300, 8
SETTINGS = {
    "objective": "l1",
    "learning_rate": 0.06,
    "num_leaves": 63,
    "feature_fraction": 0.6,
    "verbose": -1,
}


def by_day(values: pd.Series) -> pd.DataFrame:
    """A row a local day, and a column a time of day."""
    wall = values.index.tz_localize(None)
    return (
        values.groupby([wall.normalize().rename("day"), (wall - wall.normalize()).rename("slot")])
        .mean()
        .unstack()
        .asfreq("D")
    )


def features(data: DataSet, name: str, readings: pd.Series, weather: pd.DataFrame) -> pd.DataFrame:
    """A row a day and slot. Only `actual` and the weather come from that day itself."""
    site, days = data.site, by_day(readings)
    own = site | site["defaults"] | site.get("series", {}).get(name, {})
    country, _, part = own.get("holidays", "").partition("-")
    public = holidays.country_holidays(country, subdiv=part or None) if country else ()
    off = pd.Series(
        [day in public or day in site.get("extra_holidays", ()) for day in days.index.date], days.index
    )
    like = pd.Series(np.where(off, 6, days.index.day_of_week), days.index)
    level = days.mean(axis=1).rolling(7, min_periods=1).mean().shift().ffill()
    shapes = days.div(level, axis=0).groupby(like)
    profile = shapes.transform(lambda each: each.rolling(LIKE_DAYS, min_periods=1).median().shift().ffill())
    relative = days.div(level, axis=0) - profile

    lags = {f"{n} days ago": days.shift(n).div(level, axis=0) - profile for n in (1, 2, 7, 14)}
    lags |= {f"departure {n}": relative.shift(n) for n in (1, 2, 3)}
    lags |= {"last week": days.rolling(7, min_periods=1).mean().shift().div(level, axis=0) - profile}
    daily = {f"mean departure {n}": relative.mean(axis=1).shift(n) for n in (1, 2, 3)}
    daily |= {f"last {n} slots": relative.iloc[:, -n:].mean(axis=1).shift() for n in (1, 4)}
    daily |= {
        "level": level,
        "like": like,
        "off": off,
        "was off": off.shift(),
        "week": days.index.day_of_year // 7,
    }
    station = weather[weather["station"] == own["station"]] if "station" in own else weather
    for variable, values in station.drop(columns="station").groupby(level=0).mean().items():
        table = by_day(values.reindex(readings.index, method="ffill"))
        mean = table.mean(axis=1)
        lags |= {variable: table, f"{variable} change": table - table.shift()}
        daily |= {f"{variable} {n} days": mean.rolling(n, min_periods=1).mean() for n in (1, 3)}
        daily |= {f"{variable} anomaly": mean - mean.rolling(7, min_periods=1).mean().shift()}
    tables = lags | {"profile": profile, "actual": days, "naive": days.ffill().shift(7)}
    if days.shape[1] == 1:
        tables["naive"] = days.ffill().shift()
    rows = pd.DataFrame({key: table.stack() for key, table in tables.items()})
    rows = rows.join(pd.DataFrame(daily).astype(float), on="day").reset_index()
    return rows.assign(series=name, hour=rows["slot"] / pd.Timedelta(hours=1))


def forecasts(data: DataSet) -> dict[str, pd.DataFrame]:
    wide, weather = data.readings(), data.table("weather")
    rows = pd.concat([features(data, name, wide[name], weather) for name in wide], ignore_index=True)
    rows["series"] = rows["series"].astype("category")
    target = rows["actual"] / rows["level"] - rows["profile"]
    inputs = rows.drop(columns=["day", "slot", "actual", "naive"])
    inputs.columns = inputs.columns.str.replace(" ", "_")
    for fitted in pd.date_range(data.first, data.end, freq=f"{REFIT_DAYS}D", inclusive="left"):
        known, ahead = (rows["day"] < fitted) & np.isfinite(target), rows["day"] >= fitted
        ahead &= rows["day"] < fitted + pd.Timedelta(days=REFIT_DAYS)
        model = lightgbm.train(SETTINGS, lightgbm.Dataset(inputs[known], target[known]), ROUNDS)
        rows.loc[ahead, "LightGBM"] = (model.predict(inputs[ahead]) + rows["profile"][ahead]) * rows["level"][
            ahead
        ]
    instants = pd.DataFrame({"time": wide.index, "wall": wide.index.tz_localize(None)})
    rows = rows.assign(wall=rows["day"] + rows["slot"]).merge(instants)
    return {name: rows[["series", "time"]].assign(forecast=rows[name]) for name in ("naive", "LightGBM")}


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    given = data_set(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
    for peer, table in forecasts(given).items():
        scored = given.scored(table)
        missing = scored["forecast"].isna().sum()
        print(f"{peer}: WAPE {wape(scored.dropna()).mean():.2f}%, without {missing} readings")
