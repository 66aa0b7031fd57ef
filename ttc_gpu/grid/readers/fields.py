"""PSS/E's free format: fields between commas or blanks, quoted text, and a slash before a comment."""

import re

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import MisplacedError
from ttc_gpu.text import number

# An apostrophe is part of a name if a letter follows it, or if the next quote is one that ends a field.
_APOSTROPHE = r"""'(?:[^\W\d][^']*|[^',/]*(?='\s*(?:[,/]|$)))"""
_FIELD = re.compile(
    rf"""\s*(?:'([^']*(?:{_APOSTROPHE})*(?='(?:[\s,/]|$))|[^']*)'|"([^"]*)"|([^\s,/]*))\s*([,/]?)"""
)
_WORD = re.compile(r"(?<![A-Z])(?!NAN|INF|IND|QNAN|NULL|N/?A$)[A-Z]{2}", re.IGNORECASE)


def split(line: str) -> tuple[list[str], bool]:
    """The fields, and whether a slash ended them."""
    fields = []
    for match in _FIELD.finditer(line):
        text, mark = match[1] or match[2] or match[3] or "", match[4]
        if text or mark == "," or match[3] is None:
            fields.append(text.strip())
        if mark == "/":
            return fields, True
    return fields, False


class Record:
    """Fields by name. One that is blank or left off takes its default."""

    def __init__(self, line: int, names: str, fields: list[str], where: str = "") -> None:
        self.where = where or f"line {line}"
        self.line, self._fields = line, dict(zip(names.split(), fields, strict=False))

    def text(self, name: str, default: str = "") -> str:
        return self._fields.get(name) or default

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text and default is not None:
            return default
        if (value := number(text)) != value:
            kind = MisplacedError if _WORD.search(text) else InputError
            raise kind(f"{self.where}: {name} is {f'{text!r}, not a number' if text else 'missing'}")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def bus(self, name: str) -> str:
        """A minus sign only marks the metered end."""
        return str(abs(int(self.number(name))))
