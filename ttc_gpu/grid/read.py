"""From a case file, and perhaps a file of dynamic data, to a validated grid."""

from collections.abc import Callable, Mapping
from pathlib import Path

from ttc_gpu.errors import InputError
from ttc_gpu.grid.assemble import assemble
from ttc_gpu.grid.draft import Draft
from ttc_gpu.grid.model import Grid
from ttc_gpu.grid.readers.andes_tables import json_tables, read_tables, xlsx_tables
from ttc_gpu.grid.readers.dyr import Layout, read_dyr
from ttc_gpu.grid.readers.foreign import naming_foreign
from ttc_gpu.grid.readers.machine_table import read_machine_table
from ttc_gpu.grid.readers.matpower import read_matpower
from ttc_gpu.grid.readers.raw import read_raw
from ttc_gpu.grid.readers.rawx import read_rawx
from ttc_gpu.grid.validate import validate
from ttc_gpu.text import naming, read_bytes, read_text

READERS: dict[str, Callable[[Path], Draft]] = {
    ".raw": lambda path: read_raw(read_text(path)),
    ".rawx": lambda path: read_rawx(read_text(path)),
    ".m": lambda path: read_matpower(read_text(path)),
    ".json": lambda path: read_tables(json_tables(read_text(path))),
    ".xlsx": lambda path: read_tables(xlsx_tables(read_bytes(path))),
}


def read_grid(
    case: str | Path,
    dynamics: str | Path | None = None,
    frequency_hz: float | None = None,
    layouts: Mapping[str, Layout] | None = None,
    slack_bus: str | None = None,
) -> Grid:
    """A dyr file needs the `layouts` of its models, which dynamics/case.py takes from the library."""
    path = Path(case)
    with naming(path), naming_foreign(path, "case"):
        if path.suffix.lower() not in READERS:
            raise InputError(f"unknown kind of case; the name must end in {', '.join(READERS)}")
        draft = READERS[path.suffix.lower()](path)
        if not draft.buses:
            raise InputError("it has no buses; a JSON file or a workbook must be a case of ANDES's")
    if dynamics is not None:
        with naming(dynamics), naming_foreign(Path(dynamics), "dynamics"):
            if Path(dynamics).suffix.lower() == ".dyr":
                read_dyr(read_text(Path(dynamics)), draft, layouts or {}, str(dynamics))
            else:
                read_machine_table(Path(dynamics), draft)
    draft.frequency_hz = draft.frequency_hz if frequency_hz is None else frequency_hz
    with naming(path):
        grid = assemble(path.stem, draft, slack_bus)
        validate(grid)
    return grid
