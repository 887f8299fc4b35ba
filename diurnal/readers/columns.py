"""Which column holds what, and which rows count."""

from __future__ import annotations

import unicodedata

import numpy as np

from diurnal.readers.header import UNNAMED
from diurnal.readers.numbers import measurements
from diurnal.readers.table import (
    MOST_LISTED,
    Table,
    Unsettled,
    counted,
    distinct,
    filled,
    listed,
    matches,
    tidy,
)
from diurnal.readers.vocabulary import USUAL, key, split_unit

# A quarter of the rows at an instant already seen is no correction: several sensors share the column.
MOST_REPEATED = 0.25
FEWEST_TO_JUDGE = 4  # repeated rows; a short file across the autumn change has a few by right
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
    return table.file.question(cause, f"columns.{role}", *(among or ["its heading"])[:MOST_LISTED])


def crowd(rows: int) -> float:
    """How many of so many rows must repeat an instant to show that a column of names was missed."""
    return max(MOST_REPEATED * rows, FEWEST_TO_JUDGE)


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
    found = measurements(table, wanted)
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
