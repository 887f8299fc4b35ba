"""Azmi and Araghinejad's improvements to nearest neighbours, forecasting forward in time.

    python -m benchmarks.neighbours_paper FOLDER

FOLDER holds flows.csv.gz (`series,time,value`, monthly) and weather.csv.gz (`time,soi`). Each 1 January,
the January-September volume is forecast from the October-December volume and the July-December mean
Southern Oscillation Index, with the earlier years only.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from models.methods import neighbours

FIRST_YEARS = 30  # learnt from, and not scored
CLASSIC = {"scaling": "standard", "distance": "euclidean", "k": "sqrt", "weights": "equal"}
PAPER = {"scaling": "range", "distance": "mahalanobis", "k": 5}
PINS: dict[str, dict[str, Any]] = {
    "classic": CLASSIC | {"extrapolate": False},
    "the paper's options": PAPER | {"extrapolate": True},
    "the same without extrapolation": PAPER | {"extrapolate": False},
    "chosen by cross-validation": {},
}


def samples(flow: pd.Series, index: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The predictors `(year, 2)` and the volume that followed."""
    summed = [flow.rolling(3).sum(), index.rolling(6).mean(), flow.rolling(9).sum().shift(-9)]
    table = pd.concat(summed, axis=1, sort=True).dropna()
    years = table[pd.DatetimeIndex(table.index).month == 12].to_numpy()
    return years[:, :2], years[:, 2]


def forecasts(x: np.ndarray, y: np.ndarray, present: np.ndarray) -> dict[str, float]:
    found = {}
    for name, pins in PINS.items():
        _, kernel, outcomes = neighbours.analogues(neighbours.choose(x, y, pins), x, y[:, None], present)
        found[name] = float(kernel @ outcomes[:, 0])
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
    return found | {"regression": y.mean() + (present - x.mean(axis=0)) @ slopes, "long-run mean": y.mean()}


def main(folder: Path) -> None:
    flows = pd.read_csv(folder / "flows.csv.gz", parse_dates=["time"])
    index = pd.read_csv(folder / "weather.csv.gz", parse_dates=["time"], index_col="time")["soi"]
    errors = {}
    for name, flow in flows.pivot(index="time", columns="series", values="value").items():
        x, y = samples(flow, index)
        said = pd.DataFrame(forecasts(x[:year], y[:year], x[year]) for year in range(FIRST_YEARS, len(y)))
        errors[name] = 100 * said.sub(y[FIRST_YEARS:], axis=0).abs().sum() / y[FIRST_YEARS:].sum()
        print(f"{name}: {len(said)} years", flush=True)
    table = pd.DataFrame(errors)
    print("WAPE %", table.assign(mean=table.mean(axis=1)).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
