"""Where long work shows its progress, however deep in the package it runs."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]  # takes the number of steps just done
Bars = Callable[[str, int], AbstractContextManager[Advance]]

_bars: ContextVar[Bars | None] = ContextVar("bars", default=None)


@contextmanager
def shown_by(bars: Bars) -> Iterator[None]:
    token = _bars.set(bars)
    try:
        yield
    finally:
        _bars.reset(token)


def progress(label: str, total: int) -> AbstractContextManager[Advance]:
    return bars(label, total) if (bars := _bars.get()) else nullcontext(lambda _: None)
