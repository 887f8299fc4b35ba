"""What is raised on three real bursts, and on the raw days of three faulty meters (Ferreira et al. 2022).

    python -m benchmarks.real_bursts FOLDER

FOLDER holds flows.csv.gz (`site,part,timestamp,flow_m3h`) and bursts.csv. Each site has four weeks of
`history`, which its `faulty` days follow. Its `burst` day is from another season, so the history is moved by
whole weeks to end just before it: once as it is, and once scaled to that day's flow before 10:00.
"""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd

import diurnal

SITE = {"timezone": "UTC", "defaults": {"step": "15min", "unit": "m3/h", "every": "1d"}}
WEEK = pd.Timedelta(days=7)


def report(title: str, history: pd.Series, days: pd.Series) -> None:
    alerts = diurnal.backtest(SITE, flows=pd.concat([history, days]).to_frame("flow")).alerts
    during = alerts["raised"] > days.index.min().floor("D")
    print(f"{title}; {(~during).sum()} alerts in the history")
    for alert in alerts[during].itertuples():
        print(f"    {alert.raised:%d %b %H:%M} {alert.kind}: {alert.summary}")


def main(folder: Path) -> None:
    table = pd.read_csv(folder / "flows.csv.gz")
    table.index = pd.to_datetime(table["timestamp"], utc=True).rename("time")
    parts = {key: rows["flow_m3h"].sort_index() for key, rows in table.groupby(["site", "part"])}
    for site, start, end in pd.read_csv(folder / "bursts.csv").itertuples(index=False):
        history, faulty, day = (parts[site, part] for part in ("history", "faulty", "burst"))
        report(f"{site}, faulty days: the longest gap is {faulty.index.diff().max()}", history, faulty)
        midnight = day.index[0].floor("D")
        moved = history.shift(-((history.index[-1].ceil("D") - midnight) // WEEK), freq=WEEK)[:midnight]
        mornings = (
            each.resample("15min").mean().between_time("00:00", "10:00")
            for each in (day, moved[midnight - WEEK :])
        )
        scale = next(mornings).mean() / next(mornings).mean()
        report(f"{site}, burst from about {start} to {end}", moved, day)
        report(f"{site}, the same with the history scaled by {scale:.2f}", moved * scale, day)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
