"""Which column holds what, and which rows count."""

from __future__ import annotations

import unicodedata
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from diurnal.readers.clock import fixed_zones, instants
from diurnal.readers.header import UNNAMED
from diurnal.readers.numbers import readings
from diurnal.readers.stamps import looks_like_stamp, read_stamps
from diurnal.readers.table import Table, Unsettled, counted, distinct, filled, listed, matches, tidy
from diurnal.readers.vocabulary import USUAL, key, split_unit

SAMPLE = 50  # cells that show what a column holds
MOST_UNREADABLE = 0.05  # of the times: a few are damage, and more mean that we misread the column
GOOD = r"good.*|ok|valid"
BAD = r"(bad|uncertain|questionable|suspect|invalid|error|fail).*"


def find(table: Table, role: str) -> str | None:
    """The heading that the site maps to a role, or else the most usual one for it."""
    if mapped := table.file.settings.columns.get(role):
        for same in (str, key):
            if found := [heading for heading in table.columns if same(heading) == same(tidy(mapped))]:
                return found[0]
    taken = {key(theirs) for ours, theirs in table.file.settings.columns.items() if ours != role}
    headings = {key(heading): heading for heading in reversed(table.columns) if key(heading) not in taken}
    usual = next((headings[word] for word in USUAL.get(role, ()) if word in headings), None)
    if mapped and usual and key(usual) != key(role):
        table.file.note(f"it has no column '{mapped}', so '{usual}' was read as the {role}")
    return usual


def missing(table: Table, role: str, among: list[str] | None = None) -> Unsettled:
    cause = f"it is not clear which column holds the {role}: it has {listed(list(table.columns))}"
    return table.file.question(cause, f"columns.{role}", *(among or ["its heading"])[:SAMPLE])


def with_time(table: Table) -> tuple[Table, str]:
    """The table with its time in one column, and that column's heading."""
    keys = {key(heading): heading for heading in table.columns}
    dated = [heading for heading in table.columns if _holds_dates(table, heading)]
    heading = find(table, "time")
    if {"year", "month"} <= set(keys) and not dated:
        parts = [keys[word] for word in ("year", "month", "day") if word in keys]
        table, heading = _joined(table, parts, [table.text(part) for part in parts], "-")
    elif heading is None or (dated and _holds_clock(table, heading)):
        named = find(table.without(heading), "time") or find(table, "start")
        heading = named or (dated[0] if len(dated) == 1 else None)
    if heading is None:
        raise missing(table, "time", dated)
    clock = find(table.without(heading), "clock")
    dates = pc.replace_substring_regex(table.text(heading), r"[ T]00:00(:00(\.0*)?)?$", "") if clock else None
    if clock and _holds_clock(table, clock) and not matches(dates, ".*:.*").any():
        if key(clock) in ("hourending", "he") or matches(table.text(clock), "24").any():
            table.file.defaults["stamp"] = "end"
        hours = pc.replace_substring_regex(table.text(clock), r"^(\d\d?)$", r"\1:00")
        return _joined(table, [heading, clock], [dates, hours], " ")
    return table, heading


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


def named(table: Table, heading: str) -> tuple[Table, np.ndarray, list[str]]:
    """The rows that have a name in a column, each one's place in the list of names, and that list."""
    if (nameless := ~filled(table.text(heading))).any():
        line = table.lines[nameless.argmax()]
        table.file.note(f"left out {counted(nameless.sum(), 'row')} without a '{heading}', from line {line}")
        table = table.where(~nameless)
    codes, names = table.names(heading)
    table.file.check_names(names)
    spellings: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := spellings.setdefault(plain, name)) != name:
            table.file.note(f"names that differ only in spelling are kept apart: {listed([first, name])}")
            break
    return table, codes, names


def measured(table: Table, headings: list[str]) -> dict[str, np.ndarray]:
    """The numbers in these columns, less those that a quality flag rules out."""
    flags = _flags(table)
    aside = set(flags.values())
    wanted = [heading for heading in headings if heading not in aside and not heading.startswith(UNNAMED)]
    found = readings(table, wanted)
    if left_out := [heading for heading in headings if heading not in found and heading not in aside]:
        table.file.note(f"left out the columns without a heading or without numbers: {listed(left_out)}")
    good = {flag: _good(table, flag) for flag in aside}
    flagged = 0
    for heading, values in found.items():
        if flag := flags.get(heading):
            flagged += int((~good[flag] & ~np.isnan(values)).sum())
            values[~good[flag]] = np.nan
    if flagged:
        table.file.note(f"{counted(flagged, 'value')} read as missing for their quality flag")
    return found


def _flags(table: Table) -> dict[str, str]:
    """Each column's quality flag: its own, as in `Inlet quality`, or the whole row's."""
    shared, keys = find(table, "quality"), {key(heading): heading for heading in table.columns}
    flags = {}
    for heading in table.columns:
        own = (keys.get(key(split_unit(heading)[0]) + word) for word in USUAL["quality"])
        if flag := next(filter(None, own), shared):
            flags[heading] = flag
    return flags


def _good(table: Table, heading: str) -> np.ndarray:
    file = table.file
    codes, words = distinct(table.text(heading))
    if accepted := {word.casefold() for word in file.settings.good_quality}:
        return np.array([word.casefold() in accepted or not word for word in words.to_pylist()], bool)[codes]
    good, bad = matches(words, GOOD), matches(words, BAD)
    if unknown := words.filter(filled(words) & ~good & ~bad).to_pylist():
        file.note(f"'{heading}' has the flags {listed(unknown)}, taken as good; if not, set `good_quality`")
    elif good.any():
        file.found["good_quality"] = words.filter(good).to_pylist()
    return np.asarray(~bad[codes])


def _sample(table: Table, heading: str) -> list[str]:
    return [cell for cell in table.columns[heading][:SAMPLE].cast(pa.string()).to_pylist() if cell]


def _holds_dates(table: Table, heading: str) -> bool:
    sample = _sample(table, heading)
    return sum(map(looks_like_stamp, sample)) > len(sample) / 2 and not _holds_clock(table, heading)


def _holds_clock(table: Table, heading: str) -> bool:
    sample = _sample(table, heading)
    return sum(":" in cell[:3] or (len(cell) <= 2 and cell.isdigit()) for cell in sample) > len(sample) / 2


def _joined(table: Table, headings: list[str], parts: list[pa.Array], between: str) -> tuple[Table, str]:
    heading = " ".join(headings)
    cells = pc.utf8_trim(pc.binary_join_element_wise(*parts, between), between)
    return replace(table, columns={heading: cells} | table.without(*headings).columns), heading
