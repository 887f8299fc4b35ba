"""NEM12, the interval meter files of Australia's electricity market, through `nemreader`."""

from __future__ import annotations

import csv
import re

import pandas as pd
from nemreader.nem_reader import parse_nem12_rows

from diurnal.readers.decoding import decode
from diurnal.readers.formats.parquet import from_frame
from diurnal.readers.layouts import MARKET_TIME, MINUTES_A_DAY
from diurnal.readers.table import File, Table, counted, listed

_OPENING = re.compile(rb'\W{0,20}(?:100"?,"?NEM1([23])|200(?:,[^,\n]*){7},(?:5|15|30)\b)')
ENERGY = {"wh": 0.001, "kwh": 1.0, "mwh": 1000.0}  # in kWh
DIRECTION = {"E": 1, "B": -1}  # a channel's first letter: energy taken from the grid, or sent to it
NO_DATA = "N"  # the quality flag of an interval whose zero means nothing


def tables(data: bytes, file: File) -> list[Table] | None:
    """Each connection point's net energy an interval, in kWh, over all its channels."""
    if not (opening := _OPENING.match(data)):
        return None
    if opening[1] == b"3":
        raise file.refusal("it is NEM13, which holds no intervals; ask for the NEM12 file")
    channels = _channels(decode(data, file), file)
    each = channels.groupby(["meter", "start", "end"], sort=False)["volume"]
    energy = each.sum(skipna=False).reset_index()
    if missing := energy["volume"].isna().sum():
        file.note(f"{counted(missing, 'interval')} without data")
    for edge in ("start", "end"):
        energy[edge] = energy[edge].dt.tz_localize(MARKET_TIME)
    file.standard, file.defaults = "NEM12", {"measure": "volume"}
    file.units = dict.fromkeys(energy["meter"].unique(), "kWh" if file.topic == "meters" else "kW")
    if file.topic == "meters":
        return [from_frame(_bills(energy, file), file)]
    intervals = energy.drop(columns="end").set_axis(["series", "time", "value"], axis="columns")
    return [from_frame(intervals, file)]


def _bills(energy: pd.DataFrame, file: File) -> pd.DataFrame:
    """A bill for each meter and month, with its intervals without data at the mean of the others."""
    known = energy.dropna().assign(covered=lambda rows: rows["end"] - rows["start"])
    months = known.groupby(
        ["meter", known["start"].dt.year.rename("year"), known["start"].dt.month.rename("month")]
    )
    bills = months.agg({"start": "min", "end": "max", "volume": "sum", "covered": "sum"})
    bills["volume"] *= (bills["end"] - bills["start"]) / bills.pop("covered")
    file.note("its intervals were summed into a bill a month; read it as loads to keep them")
    return bills.droplevel(["year", "month"]).reset_index()


def _channels(text: str, file: File) -> pd.DataFrame:
    try:
        records = [row if "".join(row).strip() else [] for row in csv.reader(text.splitlines())]
        _check_days(records)
        parsed = parse_nem12_rows([row if row[:1] != ["100"] else [] for row in records]).readings
    except (ValueError, AttributeError, ArithmeticError, csv.Error) as error:
        raise file.refusal(f"it is not valid NEM12: {error}") from None
    rows, others = [], set()
    for meter, channels in parsed.items():
        for channel, reads in channels.items():
            for read in reads:
                if channel[:1] not in DIRECTION or read.uom.lower() not in ENERGY:
                    others.add(channel)
                    continue
                known = read.read_value is not None and not (read.quality_method or "").startswith(NO_DATA)
                size = DIRECTION[channel[0]] * ENERGY[read.uom.lower()]
                volume = size * read.read_value if known else float("nan")
                rows.append((meter, channel, read.t_start, read.t_end, volume))
    if others:
        file.note(f"left out the channels that are not active energy: {listed(sorted(others))}")
    if not rows:
        raise file.refusal("it has no intervals of an E or B channel")
    frame = pd.DataFrame(rows, columns=["meter", "channel", "start", "end", "volume"])
    return frame.drop_duplicates(["meter", "channel", "start"], keep="last")  # a day sent again is revised


def _check_days(records: list[list[str]]) -> None:
    """`nemreader` would pass over a day that is cut short, and lose it without a word."""
    intervals = 0
    for line, row in enumerate(records, start=1):
        if row[:1] == ["200"] and len(row) > 8:
            intervals = MINUTES_A_DAY // int(row[8])
        if row[:1] == ["300"] and not "".join(row[2 + intervals : 3 + intervals])[:1].isalpha():
            raise ValueError(f"line {line} does not hold the {intervals} intervals that its channel states")
