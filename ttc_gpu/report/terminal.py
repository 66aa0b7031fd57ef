"""The terminal. Text goes out as it is: users' names are never read as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from time import monotonic
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from ttc_gpu.text.streams import tolerate_any_name

PIPED_WIDTH = 200
LOG_EVERY_S = 15.0


class Screen:
    def __init__(self, quiet: bool = False) -> None:
        if not quiet:
            tolerate_any_name()
        width = None if sys.stdout.isatty() else PIPED_WIDTH
        self._console = Console(quiet=quiet, width=width, markup=False, emoji=False, highlight=False)
        self._bars = Console(stderr=True)
        self._quiet = quiet
        self._live = not quiet and sys.stderr.isatty()
        self._bar: Progress | None = None

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def notices(self, notices: Sequence[str]) -> None:
        for notice in notices:
            self.say(f"Note: {notice.rstrip('.')}.", "yellow")

    def table(self, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """The first and the last column are text, the others figures."""
        table = Table(box=box.SIMPLE_HEAD)
        for index, header in enumerate(headers):
            table.add_column(header, justify="right" if 0 < index < len(headers) - 1 else "left")
        for row in rows:
            table.add_row(*row)
        self._console.print(table)

    def frame(self, frame: pd.DataFrame) -> None:
        table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
        for name, column in frame.items():
            side: Any = "right" if pd.api.types.is_numeric_dtype(column) else "left"
            table.add_column(str(name).replace("_", " "), justify=side, overflow="fold")
        for row in frame.itertuples(index=False):
            table.add_row(*map(_cell, row))
        self._console.print(table)

    @contextmanager
    def progress(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes the number of steps just done."""
        if not self._live:
            yield self._logged(label, total) if total and not self._quiet else lambda _: None
            return
        with ExitStack() as stack:
            if self._bar is None:  # a stage within another gets a line under it
                self._bar = stack.enter_context(Progress(*_columns(), console=self._bars, transient=True))
                stack.callback(setattr, self, "_bar", None)
            bar = self._bar
            task = bar.add_task(label, total=total)
            stack.callback(bar.remove_task, task)
            yield lambda done: bar.advance(task, done)

    def _logged(self, label: str, total: int) -> Callable[[int], None]:
        """In a log there is no bar, but a line now and then."""
        started = last = monotonic()
        done = 0

        def advance(steps: int) -> None:
            nonlocal done, last
            done, now = done + steps, monotonic()
            if now - last >= LOG_EVERY_S and 0 < done < total:
                last, left = now, timedelta(seconds=round((now - started) * (total - done) / done))
                print(f"{label}: {done:,} of {total:,}, about {left} left", file=sys.stderr, flush=True)

        return advance


def _columns() -> list[ProgressColumn]:
    """The count and the time left are blank for a stage of unknown length."""
    count = TaskProgressColumn("{task.completed:,.0f} of {task.total:,.0f}, with", markup=False)
    left = TaskProgressColumn("left, after", markup=False)
    label = TextColumn("{task.description}", markup=False)
    return [label, BarColumn(), count, TimeRemainingColumn(), left, TimeElapsedColumn()]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return (
        "" if value != value else f"{value:,.1f}".removesuffix(".0") if abs(value) >= 1000 else f"{value:.4g}"
    )
