"""Progress and tables on the terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 25

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each further share of the work. A log gets a line a quarter."""
    console = Console(stderr=True, markup=False, highlight=False)
    columns = TextColumn(title), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task, done = bar.add_task(title, total=1), 0.0

        def advance(share: float) -> None:
            nonlocal done
            before, done = done, min(done + share + 1e-9, 1)
            bar.update(task, completed=done)
            if not console.is_terminal and int(4 * done) > int(4 * before):
                console.print(f"{title}: {done:.0%}")

        yield advance


def print_table(rows: list[dict[str, Any]]) -> None:
    """The first column is a name, and the others are figures."""
    if not rows:
        return
    first, *others = rows[0]
    table = Table(first, *(Column(heading, justify="right") for heading in others), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*map(str, row.values()))
    out.print(table)


def print_errors(summary: pd.DataFrame) -> None:
    """One line a series: its WAPE beside the naive forecast's."""
    columns = {"wape": "error (WAPE %)", "naive_wape": "seasonal naive", "coverage_90": "90% band covers %"}
    figures = summary.set_index("series")[list(columns)].rename(columns=columns)
    rows = list(figures.head(MOST_ROWS).iterrows())
    rows += [(f"mean of {len(figures)}", figures.mean())] if len(figures) > 1 else []
    print_table(
        [
            {"series": name} | {key: f"{figure:.2f}".replace("nan", "-") for key, figure in row.items()}
            for name, row in rows
        ]
    )
