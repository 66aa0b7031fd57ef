"""PSS/E raw files, versions 23 to 36, cut into the records of each device.

ANDES's reader is not used: it drops circuit IDs, line-end shunts, voltage bands and the second winding's
ratio, takes line impedances to be on 100 MVA, and cannot read version 35.
"""

import re
from math import ceil

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import Draft
from ttc_gpu.grid.readers.fields import Record, split
from ttc_gpu.grid.readers.psse_case import draft_from_sections
from ttc_gpu.grid.readers.raw_layout import (
    HEADER,
    IMPEDANCES,
    LCC,
    Sections,
    columns,
    section_closed_by,
    section_order,
)
from ttc_gpu.grid.readers.raw_version import Line, find_version, is_bus, is_text
from ttc_gpu.notices import Kind, Notice

_ZERO = r"""\s*(?:[-+]?(?:0+\.?0*|\.0+)|['"]\s*0+\s*['"])"""
_SYSTEM_WIDE = re.compile(
    rf"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\s*,|{_ZERO}\s*/.*SYSTEM.WIDE"
)
_END = re.compile(rf"""{_ZERO}([\s,]*(/|$|['"]?[A-Za-z]{{3}})|[\s,].*END OF)""", re.IGNORECASE)
_QUIT = re.compile(r"""\s*['"]?Q['"]?([\s,]*(/|@!|$)|[\s,]+END\b)""", re.IGNORECASE)
# A 0 with a remark that no slash sets off
_REMARKED = re.compile(rf"{_ZERO}\s*(@!|[!#%;]|END OF)", re.IGNORECASE)
_NOT_DATA = re.compile(r"\s*(@!|$)")


def read_raw(text: str) -> Draft:
    lines = [Line(n, split(line)[0], line) for n, line in enumerate(text.split("\n"), 1)]
    first = next((line for line in lines if not _NOT_DATA.match(line.text)), Line(1, [], ""))
    header, notices = Record(first.number, HEADER, first.fields), list[str]()
    if not first.fields or is_text(first.fields[0]) or is_bus(first):
        raise InputError(f"line {first.number}: no raw header, such as 0, 100.0, 33")
    rest = [line for line in lines[first.number :] if not line.text.lstrip().startswith("@!")]
    titles = next((n for n, line in enumerate(rest[:2]) if is_bus(line) or _SYSTEM_WIDE.match(line.text)), 2)
    if titles < 2:
        notices.append(f"Title lines are missing: the data starts on line {rest[titles].number}")
    body = [_plain(line) for line in rest[titles:] if any(line.fields)]
    version = find_version(header, first.text, body, notices)
    return draft_from_sections(header, _Reader(body, version, notices).sections(), notices)


def _plain(line: Line) -> Line:
    """With one spelling for the 0 that closes a section, and one for the Q that closes the file."""
    if _QUIT.match(line.text):
        return line._replace(fields=["Q"])
    if _REMARKED.match(line.text):
        return line._replace(fields=["0"])
    is_zero = re.fullmatch(_ZERO, line.fields[0]) and _closes(line)  # else it may be a device named '00'
    return line._replace(fields=["0", *line.fields[1:]]) if is_zero else line


def _closes(line: Line) -> bool:
    """Not so a transformer's later line, which may start with a 0 too."""
    return all(re.fullmatch(_ZERO, field or "0") for field in line.fields) or bool(_END.match(line.text))


class _Reader:
    def __init__(self, body: list[Line], version: int, notices: list[str]) -> None:
        self._left, self._version, self._notices = body[::-1], version, notices
        self._columns, self._section = columns(version), "bus"
        self._last = body[-1].number if body else 1

    def sections(self) -> Sections:
        # Some writers leave out the system-wide data and its closing 0, or put them in an older version.
        if self._version >= 34 or (self._left and _SYSTEM_WIDE.match(self._left[-1].text)):
            while self._left and self._left[-1].fields[0][:1].isalpha():
                self._left.pop()
            if self._left and self._left[-1].fields[0] == "0":
                self._left.pop()
        order, found, at = section_order(self._version), Sections(), 0
        while at < len(order) and not self._quits():
            if not self._left and at >= order.index("area"):
                if "switched shunt" not in found:
                    text = f"The file ends before its {order[at]} data, with no Q: it may be truncated"
                    self._notices.append(Notice(text, Kind.POWER_FLOW_DIFFERS))
                return found
            self._section = self._next_section(order[at], found)
            devices = found.setdefault(self._section, [])
            while not self._quits() and (line := self._take()).fields[0] != "0":
                if not self._left:
                    self._take()
                devices.append(self._device(line))
            at = order.index(self._section) + 1 if self._section in order else at
        while self._left and not self._quits():
            if (line := self._take()).fields[0] != "0":
                text = f"Substation and other data from line {line.number} on is not read"
                self._notices.append(Notice(text, Kind.POWER_FLOW_DIFFERS))
                break
        return found

    def _quits(self) -> bool:
        """Q ends all sections that are left."""
        return bool(self._left) and self._left[-1].fields == ["Q"]

    def _next_section(self, due: str, found: Sections) -> str:
        """Other tools leave sections out or move them, but then name them in the closing comment."""
        end = next((line for line in reversed(self._left) if _closes(line)), None)
        name = end and section_closed_by(end.text)
        if not name or found.get(name):
            # Version 28 differs from 29 in having no VSC section. A VSC line has a name, a shunt a bus.
            shunt = self._left and re.match(r"\s*[1-9]\d*[\s,]", self._left[-1].text)
            old = due == "VSC DC" and self._version <= 30 and shunt and "." in self._left[-1].text
            return "switched shunt" if old and self._left[-1].fields[0] in _labels(found) else due
        if name.startswith("transformer") and due.startswith("transformer"):
            return due
        if name != due and end is not self._left[-1]:
            start = self._left[-1].number
            self._notices.append(f"Line {start} on is read as {name} data, as its comment says, not as {due}")
        return name

    def _take(self) -> Line:
        if not self._left:
            raise InputError(
                f"line {self._last}: the file ends inside the {self._section} data: it is truncated"
            )
        return self._left.pop()

    def _records(self, count: float, names: str) -> list[Record]:
        return [Record(line.number, names, line.fields) for line in (self._take() for _ in range(int(count)))]

    def _device(self, line: Line) -> list[Record]:
        head = Record(line.number, self._names(line), line.fields)
        match self._section:
            case "transformer":
                windings = 3 if head.number("K", 0) else 2
                return [
                    head,
                    *self._records(1, IMPEDANCES),
                    *self._records(windings, self._columns["winding"]),
                ]
            case "two-terminal DC":
                return [head, *self._records(2, self._columns["converter"])]
            case "VSC DC":
                return [head, *self._records(2, self._columns["VSC converter"])]
            case "multi-terminal DC":
                return [
                    head,
                    *self._records(head.number("NCONV"), f"{LCC} SETVL"),
                    *self._records(head.number("NDCBS"), "IDC I AREA ZONE DCNAME IDC2"),
                    *self._records(head.number("NDCLN"), f"IDC JDC DCCKT {'MET' * (self._version > 30)} RDC"),
                ]
            case "impedance correction":
                return self._table(line)
            case "GNE":
                counts = Record(
                    line.number, "NREAL NINTG NCHAR", line.fields[3 + int(head.number("NTERM", 1)) :]
                )
                more = sum(ceil(counts.number(name, 0) / 10) for name in ("NREAL", "NINTG", "NCHAR"))
                return [head, *self._records(1 + max(more, 0), "STAT")]
        return [head]

    def _names(self, line: Line) -> str:
        """Where writers differ within a version, the place of a name tells the layout."""
        fields, nameless = line.fields, not re.match(r"[^/]*['\"]", line.text)
        version, named = self._version, [n for n, field in enumerate(fields) if is_text(field)]
        if self._section == "switched shunt" and version <= 33:
            by_name = {5: 29, 6: 30, 8: 33}.get(
                max((n for n in named if n <= 8 and any(fields[n:])), default=0)
            )
            version = by_name or (27 if version <= 30 and len(fields) % 2 == 0 and nameless else version)
        elif version == 36:
            place = {"switched shunt": 12, "induction machine": 8}.get(self._section)
            twelve_rates = self._section == "switching device" and len(fields) > 16
            version = 35 if twelve_rates or (place and place not in named) else 36
        return (self._columns if version == self._version else columns(version)).get(self._section, "")

    def _table(self, line: Line) -> list[Record]:
        """A record a point. From version 34 the factors are complex, six a line, until one is 0."""
        width, points, cells = 3 if self._version >= 34 else 2, list[Record](), line.fields[1:]
        table = line.fields[0]
        while True:
            for at in range(0, len(cells), width):
                point = Record(line.number, "I T RE IM", [table, *cells[at : at + width]])
                if not point.pair("RE", "IM"):
                    return points
                points.append(point)
            if width == 2 or len(cells) < 18 or (self._left and self._left[-1].fields == ["0"]):
                return points
            line = self._take()
            cells = line.fields


def _labels(found: Sections) -> set[str]:
    return {bus.text("I") for (bus,) in found.get("bus", [])}
