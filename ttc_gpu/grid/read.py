"""From a case file to a validated grid."""

import json
from pathlib import Path

from ttc_gpu.errors import InputError
from ttc_gpu.grid.andes_tables import grid_from_tables
from ttc_gpu.grid.model import Grid
from ttc_gpu.grid.validate import validate


def read_grid(case: str | Path) -> Grid:
    """Read an ANDES JSON case."""
    path = Path(case)
    try:
        tables = json.loads(path.read_bytes())
        if not isinstance(tables, dict):
            raise InputError("not an ANDES case: expected one table for each model")
        grid = grid_from_tables(path.stem, tables)
        validate(grid)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return grid
