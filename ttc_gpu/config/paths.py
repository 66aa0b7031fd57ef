"""Where the built-in files and users' case files are."""

from collections.abc import Sequence
from pathlib import Path

from ttc_gpu.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# conf/ and data/ are inside the package in a wheel, and beside it in a checkout.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF, DATA = _ROOT / "conf", _ROOT / "data"


def find_case(case: str, folders: Sequence[Path]) -> Path:
    if not case:
        raise InputError("system.case: name the grid file")
    path = Path(case).expanduser()
    for folder in folders:
        if (folder / path).is_file():
            return (folder / path).resolve()
    places = "" if path.is_absolute() else " in " + ", ".join(dict.fromkeys(map(str, folders)))
    raise InputError(f"system.case: no file {case}{places}")
