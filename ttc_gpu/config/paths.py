"""Where the built-in files and users' case files are."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from ttc_gpu.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# conf/ and data/ are inside the package in a wheel, and beside it in a checkout.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF, DATA = _ROOT / "conf", _ROOT / "data"
ANDES = "andes:"


def _andes_cases() -> Path:
    spec = find_spec("andes")
    return Path(spec.origin if spec and spec.origin else "").resolve().parent / "cases"


def find_case(case: str, folders: Sequence[Path], key: str = "system.case") -> Path:
    """`andes:kundur/kundur.raw` is a case that the ANDES package ships."""
    if not case:
        raise InputError(f"{key}: name the file")
    path = _andes_cases() / case.removeprefix(ANDES) if case.startswith(ANDES) else Path(case).expanduser()
    for folder in folders:
        if (folder / path).is_file():
            return (folder / path).resolve()
    places = "" if path.is_absolute() else " in " + ", ".join(dict.fromkeys(map(str, folders)))
    raise InputError(f"{key}: no file {case}{places}")


def portable(file: str) -> str:
    """An installed file by a name that another machine can find."""
    path = Path(file)
    if path.is_relative_to(_andes_cases()):
        return ANDES + path.relative_to(_andes_cases()).as_posix()
    return path.name if path.parent == DATA else file
