"""The shunts, multi-section lines and DC lines of a raw or rawx file, by the names that lists use."""

from ttc_gpu.grid.draft import Draft
from ttc_gpu.grid.equipment import SHUNT, SWITCHED_SHUNT, Part
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.readers.raw_layout import Sections
from ttc_gpu.text import number

MOST_DUMMY_BUSES = 9


def _bus(r: Record, name: str) -> str:
    """Empty if none is given."""
    return r.bus(name) if abs(number(r.text(name))) > 0 else ""


def note_equipment(draft: Draft, sections: Sections) -> None:
    equipment = draft.equipment
    for kind, section, susceptance in (
        (SHUNT, "fixed shunt", "BL"),
        (SWITCHED_SHUNT, "switched shunt", "BINIT"),
    ):
        for r, *_ in sections.get(section, []):
            # A bad figure is NaN here, and is refused where the case uses it.
            g, b, status = (
                number(r.text(*each)) for each in (("GL", "0"), (susceptance, "0"), ("STAT", "1"))
            )
            equipment.add(
                _bus(r, "I"), Part(kind, r.text("ID", "1"), bool(status), complex(g, b) / draft.base_mva)
            )
    for r, *_ in sections.get("multi-section line", []):
        names = "I", *(f"DUM{n}" for n in range(1, MOST_DUMMY_BUSES + 1)), "J"
        if buses := tuple(filter(None, (_bus(r, name) for name in names))):
            equipment.sections[buses[0], buses[-1], r.text("ID", "&1").upper()] = buses
    for section in ("two-terminal DC", "VSC DC", "multi-terminal DC"):
        equipment.dc_lines.extend(head.text("NAME") for head, *_ in sections.get(section, []))
