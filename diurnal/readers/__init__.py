"""Files as people save them, read into the events that the topics would have carried."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from diurnal.inputs import Inputs
from streams.errors import Unusable
from streams.events import NO_ISSUE, MeterReads, Readings, Weather
from streams.site import Site
from streams.site_file import SourceTable

Given = Path | pd.DataFrame


def read_table(path: Path, source: SourceTable) -> pd.DataFrame:
    try:
        return pd.read_csv(
            path,
            dtype=dict.fromkeys(("series", "meter", "station"), str),
            na_values=[""],
            keep_default_na=False,
        )
    except (OSError, ValueError) as error:
        raise Unusable(f"cannot read {path}: {error}") from None


def read_inputs(
    site: Site,
    *,
    flows: Sequence[Given] = (),
    loads: Sequence[Given] = (),
    weather: Sequence[Given] = (),
    meters: Sequence[Given] = (),
) -> Inputs:
    inputs = Inputs()
    try:
        if flows:
            inputs.flows = _readings(_tables(flows, site))
        if loads:
            inputs.loads = _readings(_tables(loads, site))
        if weather:
            inputs.weather = _weather(_tables(weather, site))
        if meters:
            inputs.meters = _meters(_tables(meters, site))
    except KeyError as error:
        raise Unusable(f"the column {error} is missing") from None
    return inputs


def _tables(given: Sequence[Given], site: Site) -> list[pd.DataFrame]:
    tables = []
    for item in given:
        table = item.copy() if isinstance(item, pd.DataFrame) else read_table(item, site.file.source)
        if isinstance(table.index, pd.DatetimeIndex):
            table = table.rename_axis("time").reset_index()
        for name in {"time", "issued", "start", "end"} & set(table):
            codes, stamps = pd.factorize(table[name])
            aware = len(stamps) and pd.Timestamp(stamps[0]).tzinfo is not None
            times = pd.DatetimeIndex(pd.to_datetime(stamps, format="ISO8601", utc=bool(aware)))
            if not aware:
                times = times.tz_localize(site.source_zone, np.ones(len(times), bool), "shift_forward")
            table[name] = np.append(times.as_unit("s").asi8, NO_ISSUE)[codes]
        tables.append(table)
    return tables


def _readings(tables: list[pd.DataFrame]) -> Readings:
    long = pd.concat(t if "series" in t else t.melt("time", var_name="series") for t in tables)
    long = long.dropna(subset="value").sort_values("time", kind="stable")
    codes, names = pd.factorize(long["series"].astype(str), sort=True)
    return Readings(list(names), codes, long["time"].to_numpy(), long["value"].to_numpy(float))


def _weather(tables: list[pd.DataFrame]) -> list[Weather]:
    both = pd.concat(t if "issued" in t else t.assign(issued=NO_ISSUE) for t in tables)
    found = []
    for station, rows in both.sort_values("time", kind="stable").groupby("station"):
        for variable in rows.select_dtypes("number").columns.drop(["time", "issued"]):
            known = rows.dropna(subset=variable)
            if len(known):
                time, issued = known["time"].to_numpy(), known["issued"].to_numpy()
                found.append(Weather(str(station), variable, time, issued, known[variable].to_numpy(float)))
    return found


def _meters(tables: list[pd.DataFrame]) -> MeterReads:
    both = pd.concat(
        t.assign(is_bill=True).rename(columns={"volume": "value"})
        if "volume" in t
        else t.assign(is_bill=False, start=t["time"]).rename(columns={"register": "value", "time": "end"})
        for t in tables
    )
    both = both.dropna(subset="value").sort_values("end", kind="stable")
    rest = both.drop(columns=["meter", "is_bill", "start", "end", "value"]).astype(object)
    attributes = {name: column.where(column.notna(), None).tolist() for name, column in rest.items()}
    is_bill, start, end = (both[name].to_numpy() for name in ("is_bill", "start", "end"))
    return MeterReads(
        both["meter"].astype(str).tolist(), is_bill, start, end, both["value"].to_numpy(float), attributes
    )
