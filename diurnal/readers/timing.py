"""Each row's instant, from whichever columns hold its date, its time of day and its zone."""

from __future__ import annotations

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from diurnal.readers.clock import fixed_zones, instants
from diurnal.readers.columns import find, missing
from diurnal.readers.stamps import looks_like_date, read_stamps
from diurnal.readers.table import Table, counted, distinct, matches
from diurnal.readers.vocabulary import key

SAMPLE = 50  # cells that show what a column holds
MOST_UNREADABLE = 0.05  # of the times: a few are damage, and more mean that we misread the column
CLOCK = re.compile(r"\d\d?:|\d\d?$|[012]?\d[0-5]\d$")


def with_time(table: Table) -> tuple[Table, str]:
    """The table with its time in one column, and that column's heading."""
    keys = {key(heading): heading for heading in table.columns}
    dated = [heading for heading in table.columns if _holds_dates(table, heading)]
    heading = find(table, "time")
    if {"year", "month"} <= set(keys) and not dated:
        parts = [keys[word] for word in ("year", "month", "day") if word in keys]
        table, heading = _joined(table, parts, [table.text(part) for part in parts], "-")
    elif heading is None or ((dated or "date" in keys) and _holds_clock(table, heading)):
        usual = find(table.without(heading), "time") or find(table, "start")
        heading = usual or (dated[0] if len(dated) == 1 else None)
    if heading is None:
        raise missing(table, "time", dated)
    return _with_zone(*_with_clock(table, heading))


def _with_clock(table: Table, heading: str) -> tuple[Table, str]:
    """Join a column of dates and one of times of day, hours, or times written as 0615."""
    clock = find(table.without(heading), "clock")
    if not clock or not _holds_clock(table, clock):
        return table, heading
    dates = pc.replace_substring_regex(table.text(heading), r"[ T]00:00(:00(\.0*)?)?$", "")
    if matches(dates, ".*:.*").any():
        return table, heading
    times = pc.replace_substring_regex(table.text(clock), r"^(\d\d?)(\d\d)$", r"\1:\2")
    times = pc.replace_substring_regex(times, r"^(\d\d?)$", r"\1:00")
    counts_ends = key(clock) in ("hourending", "he") or matches(table.text(clock), "24").any()
    if counts_ends and not matches(times, r"0?0:00|\d+:([1-9]\d|0[1-9]).*").any():
        table.file.note(f"'{clock}' was read as the hour ending, so hour 1 starts at midnight")
        codes, ends = distinct(times)
        starts = [re.sub(r"^\d\d?", lambda hour: str(int(hour[0]) - 1), end) for end in ends.to_pylist()]
        times = pa.array(starts).take(codes)
    return _joined(table, [heading, clock], [dates, times], " ")


def _with_zone(table: Table, heading: str) -> tuple[Table, str]:
    zone = find(table.without(heading), "zone")
    if not zone or not matches(table.text(zone), r"|[a-z]{1,5}|[-+]\d\d:?\d\d").all():
        return table, heading
    if not matches(table.text(heading), r"|.*:\d\d( ?[ap]m)?").all():
        return table, heading
    return _joined(table, [heading, zone], [table.text(heading), table.text(zone)], " ")


def timed(
    table: Table, heading: str, zone: ZoneInfo, sequence: np.ndarray | None, valued: np.ndarray
) -> np.ndarray:
    """Each row's instant, or NaN: for a totals row and the like, and where no value makes it matter."""
    file = table.file
    if key(heading).endswith("utc") or heading.upper().endswith("(UTC)"):
        zone = ZoneInfo("UTC")
    stamps = read_stamps(table, heading, zone)
    if (unread := np.isnan(stamps.wall) & valued).any():
        garbled = unread & matches(table.text(heading), r".*\d.*")
        if np.isnan(stamps.wall).all() or garbled.sum() > max(MOST_UNREADABLE * len(unread), 2):
            example = table.first(heading, garbled if garbled.any() else unread)
            raise file.refusal(
                f"{example} is not a time; write times such as 2024-03-31 14:00, "
                f"or set columns.time if '{heading}' is the wrong column"
            )
        file.note(f"left out {counted(unread.sum(), 'row')} without a time: {table.first(heading, unread)}")
    found = instants(stamps, zone, sequence, file)
    if (skipped := np.isnan(found) & ~np.isnan(stamps.wall) & valued).any():
        example = table.first(heading, skipped)
        if not file.settings.timezone:
            cause = (
                f"{example} never happened in {zone.key}, where the clocks went forward then. The source may "
                "keep one offset all year; if it does follow that zone, such rows will be left out"
            )
            raise file.question(cause, "timezone", *fixed_zones(zone, stamps.wall[skipped][0]), zone.key)
        file.note(f"left out {counted(skipped.sum(), 'row')} in the hour that the clocks skip: {example}")
    return found


def _sample(table: Table, heading: str) -> list[str]:
    return [cell for cell in table.columns[heading][:SAMPLE].cast(pa.string()).to_pylist() if cell]


def _holds_dates(table: Table, heading: str) -> bool:
    sample = _sample(table, heading)
    return sum(map(looks_like_date, sample)) > len(sample) / 2


def _holds_clock(table: Table, heading: str) -> bool:
    sample = _sample(table, heading)
    return sum(bool(CLOCK.match(cell)) for cell in sample) > len(sample) / 2


def _joined(table: Table, headings: list[str], parts: list[pa.Array], between: str) -> tuple[Table, str]:
    heading = " ".join(headings)
    cells = pc.utf8_trim(pc.binary_join_element_wise(*parts, between), between)
    return replace(table, columns={heading: cells} | table.without(*headings).columns), heading
