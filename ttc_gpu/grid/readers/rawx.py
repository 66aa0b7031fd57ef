"""PSS/E's rawx files: the raw file's records as JSON tables with named fields."""

import json
import re
from typing import Any

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import Draft
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.readers.psse_case import draft_from_sections
from ttc_gpu.grid.readers.raw_layout import LCC, VSC, Sections
from ttc_gpu.notices import Kind, Notice

PLAIN = {
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "voltagedroop": "voltage droop",
    "generator": "generator",
    "swdratset": "rating set",
    "acline": "branch",
    "sysswd": "switching device",
    "msline": "multi-section line",
    "facts": "FACTS",
    "swshunt": "switched shunt",
    "indmach": "induction machine",
}
# The raw file's names, where they differ
RENAMED = {
    **dict.fromkeys(("IBUS", "IB", "ITABLE"), "I"),
    **dict.fromkeys(("LOADID", "SHNTID", "MACHID", "IMID", "MSLID"), "ID"),
    **{"JBUS": "J", "KBUS": "K", "RPU": "R", "XPU": "X", "BPU": "B", "NBRDG": "N", "STATUS": "STAT"},
    **{"REFACT": "RE", "IMFACT": "IM", "SWREM": "SWREG", "REMOT": "FCREG", "DGENF": "DGENM"},
}
TWO_TERMINAL = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP XCAP"


class _Row:
    def __init__(self, where: str, cells: dict[str, str]) -> None:
        self.where, self.cells = where, cells

    def whole(self) -> Record:
        names = " ".join(RENAMED.get(name, name.replace("_", "-")) for name in self.cells)
        return Record(0, names, list(self.cells.values()), self.where)

    def part(self, names: str, own: str) -> Record:
        return Record(0, names, [self.cells.get(name, "") for name in own.split()], self.where)


def _rows(network: dict[str, Any], name: str) -> list[_Row]:
    table = network.get(name, {"fields": [], "data": []})
    fields, data = (table.get("fields"), table.get("data", [])) if isinstance(table, dict) else (None, None)
    if not isinstance(fields, list) or not isinstance(data, list):
        raise InputError(f"{name}: expected the lists fields and data")
    names, rows = [re.sub(r"\s", "", str(field)).upper() or "?" for field in fields], []
    for n, row in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
        if not isinstance(row, list) or len(row) > len(names):
            raise InputError(f"{name}, row {n}: expected a list of at most {len(names)} values")
        cells = ("" if cell is None else str(cell).strip() for cell in row)
        rows.append(_Row(f"{name}, row {n}", dict(zip(names, cells, strict=False))))
    return rows


def _transformer(row: _Row) -> list[Record]:
    head = row.whole()
    names = "WINDV NOMV ANG COD TAB RATE1 RATE2 RATE3"
    return [head, head] + [
        row.part(names, f"WINDV{n} NOMV{n} ANG{n} COD{n} TAB{n} WDG{n}RATE1 WDG{n}RATE2 WDG{n}RATE3")
        for n in range(1, 4 if head.number("K", 0) else 3)
    ]


def _ends(row: _Row, names: str, own: str, suffixes: str) -> list[Record]:
    return [row.whole(), *(row.part(names, f"{own} ".replace(" ", f"{end} ")) for end in suffixes)]


def read_rawx(text: str) -> Draft:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON, or truncated: {error}") from error
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict) or not (header := _rows(network, "caseid")):
        raise InputError("not a rawx case: network.caseid is missing")
    sections: Sections = {ours: [[row.whole()] for row in _rows(network, own)] for own, ours in PLAIN.items()}
    sections["transformer"] = [_transformer(row) for row in _rows(network, "transformer")]
    sections["two-terminal DC"] = [
        _ends(row, f"{LCC} XCAP", TWO_TERMINAL, "RI") for row in _rows(network, "twotermdc")
    ]
    sections["VSC DC"] = [
        _ends(row, f"{VSC} RMPCT", f"IBUS{VSC[1:]} RMPCT", "12") for row in _rows(network, "vscdc")
    ]
    sections["GNE"] = [[row.whole()] * 2 for row in _rows(network, "gne")]
    tables: dict[str, list[Record]] = {}
    for row in _rows(network, "impcor"):
        point = row.part("I T RE IM", "ITABLE TAP REFACT IMFACT")
        tables.setdefault(point.text("I"), []).extend([point] * bool(point.pair("RE", "IM")))
    sections["impedance correction"] = list(tables.values())
    parts = [row.whole() for name in ("conv", "bus", "link") for row in _rows(network, f"ntermdc{name}")]
    sections["multi-terminal DC"] = [
        [head, *(part for part in parts if part.text("NAME") == head.text("NAME"))]
        for head in (row.whole() for row in _rows(network, "ntermdc"))
    ]
    unread = [Notice("Substation data is not read", Kind.POWER_FLOW_DIFFERS)] * bool(_rows(network, "sub"))
    return draft_from_sections(header[0].whole(), sections, list(unread))
