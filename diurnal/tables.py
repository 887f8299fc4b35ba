"""Writing tables that both a program and a spreadsheet read safely."""

from __future__ import annotations

from pathlib import Path
from typing import TextIO

import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula. A leading quote keeps it text.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, target: Path | TextIO) -> None:
    text = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    safe = table.assign(**{column: _as_text(table[column]) for column in text})
    safe.to_csv(target, index=False, float_format="%.8g", lineterminator="\n")


def _as_text(column: pd.Series) -> pd.Series:
    risky = [cell for cell in column.unique() if isinstance(cell, str) and cell.startswith(FORMULA_STARTS)]
    return column.astype(object).replace({cell: f"'{cell}" for cell in risky}) if risky else column
