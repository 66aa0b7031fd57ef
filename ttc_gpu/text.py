"""Files that people write: any common encoding, and tables as spreadsheets save them."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import StringIO
from math import isfinite, nan
from pathlib import Path

from ttc_gpu.errors import InputError, nearest

MOST_BYTES = 500 * 2**20
MOST_TITLE_LINES = 20
DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's or the key's name in front of any refusal."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from error


def read_bytes(path: Path) -> bytes:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"larger than the limit of {MOST_BYTES // 2**20} MB")
    return path.read_bytes()


def read_text(path: Path) -> str:
    """Figures are ASCII in every code page, so a wrong guess can spoil only a name."""
    raw = read_bytes(path)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif raw[:400].count(0) > len(raw[:400]) // 3:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def number(text: str) -> float:
    """A finite decimal number, or NaN. Fortran's exponent and a typeset minus are understood."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else nan
    return value if isfinite(value) else nan


def column_key(name: object) -> str:
    """A name without its letter case, its padding and the apostrophe that keeps it from being a formula."""
    return str(name).strip().lstrip("'").casefold()


class TypedTable:
    """Named columns in any order, under any title, between commas, semicolons, tabs or bars."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self._text, wanted = read_text(path), set(map(column_key, required))
        candidates = [
            (len(wanted & set(map(column_key, row))), -line, delimiter, row)
            for delimiter in DELIMITERS
            for _, (line, row) in zip(range(MOST_TITLE_LINES), self._rows(delimiter), strict=False)
        ]
        _, line, self._delimiter, self.header = max(
            candidates, key=lambda c: (*c[:2], len(c[3])), default=(0, 0, ",", [])
        )
        self._header_line, self._keys = -line, [column_key(name) for name in self.header]
        if missing := [name for name in required if not self.has(name)]:
            hint = nearest(missing[0], set(self._keys) - wanted)
            raise InputError(
                f"no column for {', '.join(missing)}{hint}; a line must name {', '.join(required)}"
            )
        self._decimal_marks: set[str] = set()

    def _rows(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
        return ((reader.line_num, row) for row in reader if "".join(row).strip())

    def has(self, name: str) -> bool:
        if self._keys.count(column_key(name)) > 1:
            raise InputError(f"two columns are named {name}")
        return column_key(name) in self._keys

    def rows(self, names: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each line's number and its cells in these columns; a column that is absent is blank."""
        places = [self._keys.index(column_key(name)) if self.has(name) else None for name in names]
        width = max(index for index, key in enumerate(self._keys) if key) + 1
        for line, row in self._rows(self._delimiter):
            if line <= self._header_line:
                continue
            # A decimal comma in a comma-separated file would otherwise shift every later figure.
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(f"line {line} has {len(row)} cells, and the header has {width}")
            yield line, ["" if at is None else row[at].strip() for at in places]

    def number(self, cell: str, line: int, name: str) -> float:
        value = number(cell if self._delimiter == "," else cell.replace(",", "."))
        if value != value:
            raise InputError(f"line {line}, {name}: {cell!r} is not a number")
        self._decimal_marks.update(mark for mark in ",." if mark in cell)
        if len(self._decimal_marks) > 1:
            raise InputError(
                f"line {line}, {name}: {cell!r}: the file has both decimal commas and points; use one"
            )
        return value
