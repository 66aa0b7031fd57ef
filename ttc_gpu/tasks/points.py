"""Dispatches from a CSV, a DataFrame or an array."""

import codecs
import csv
from array import array
from collections.abc import Iterable, Sequence
from io import StringIO
from math import isfinite, nan
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ttc_gpu.arrays import Floats
from ttc_gpu.errors import InputError
from ttc_gpu.report.columns import column_key
from ttc_gpu.study.study import Study

Points: TypeAlias = str | Path | pd.DataFrame | ArrayLike


def read_points(study: Study, points: Points | None) -> Floats:
    """Named columns may come in any order, among others. An array's are the study's controls, in order."""
    if points is None:
        raise InputError(f"points: name a CSV with the columns {', '.join(study.control_names)}")
    source = points if isinstance(points, str | Path) else "points"
    try:
        if isinstance(points, str | Path):
            return _read_csv(study, Path(points).expanduser())
        if isinstance(points, pd.DataFrame):
            points = points.iloc[:, _positions(study, points.columns)]
        return np.atleast_2d(np.asarray(points, dtype=float))
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from error
    except UnicodeError as error:
        raise InputError(f"{source}: not UTF-8 or UTF-16 text; save it as CSV UTF-8") from error
    except (ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from error


def _positions(study: Study, header: Iterable[object]) -> list[int]:
    keys = [column_key(name) for name in header]
    if missing := [name for name in study.control_names if column_key(name) not in keys]:
        raise InputError(f"no column for {', '.join(missing)}; the first line must name every control")
    if twice := [name for name in study.control_names if keys.count(column_key(name)) > 1]:
        raise InputError(f"two columns are named {twice[0]}")
    return [keys.index(column_key(name)) for name in study.control_names]


def _read_csv(study: Study, path: Path) -> Floats:
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter)
    rows = (row for row in reader if "".join(row).strip())
    header = next(rows, [])
    positions, values = _positions(study, header), array("d")
    for row in rows:
        # A decimal comma in a comma-separated file would otherwise shift every later figure.
        if len(row) != len(header):
            raise InputError(f"line {reader.line_num} has {len(row)} cells, and the header has {len(header)}")
        cells = [row[at].replace(",", ".") if delimiter == ";" else row[at] for at in positions]
        values.extend(_numbers(study, cells, reader.line_num))
    if not values:
        raise InputError("no dispatches under the header")
    return np.array(values).reshape(-1, len(positions))


def _numbers(study: Study, cells: Sequence[str], line: int) -> Iterable[float]:
    for control, cell in zip(study.controls, cells, strict=True):
        try:
            value = float(cell)
        except ValueError:
            value = nan
        if not isfinite(value):
            raise InputError(f"line {line}, {control.name}: {cell!r} is not a number")
        if control.kind == "capacitor_banks" and value % 1:
            raise InputError(f"line {line}, {control.name}: {cell} is not a whole number of banks")
        yield value
