"""Errors that are the user's to fix, shown as a message and never as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["InputError"]

OK, CHECK_FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130  # exit statuses


class InputError(ValueError):
    """Bad input. The message names the file, the field and the cause."""


def nearest(name: object, known: Iterable[object]) -> str:
    """A hint such as " (nearest: 16)" for an unknown name, or nothing when no known one is close."""
    match = get_close_matches(str(name), [str(item) for item in known], n=1, cutoff=0.4)
    return f" (nearest: {match[0]})" if match else ""
