"""The shunts, multi-section lines and DC lines of a raw or rawx file, by the names that lists use."""

from ttc_gpu.grid.draft import Draft
from ttc_gpu.grid.equipment import SHUNT, SWITCHED_SHUNT, Part
from ttc_gpu.grid.readers.raw_layout import Sections

MOST_DUMMY_BUSES = 9


def note_equipment(draft: Draft, sections: Sections) -> None:
    equipment = draft.equipment
    for kind, section in ((SHUNT, "fixed shunt"), (SWITCHED_SHUNT, "switched shunt")):
        for r, *_ in sections.get(section, []):
            size = r.pair("GL", "BL") if kind == SHUNT else 1j * r.number("BINIT", 0)
            part = Part(kind, r.text("ID", "1"), bool(r.number("STAT", 1)), size / draft.base_mva)
            equipment.add(r.bus("I"), part)
    for r, *_ in sections.get("multi-section line", []):
        dummies = (f"DUM{n}" for n in range(1, MOST_DUMMY_BUSES + 1))
        buses = r.bus("I"), *(r.bus(name) for name in dummies if r.number(name, 0)), r.bus("J")
        equipment.sections[buses[0], buses[-1], r.text("ID", "&1").upper()] = buses
    for section in ("two-terminal DC", "VSC DC", "multi-terminal DC"):
        equipment.dc_lines.extend(head.text("NAME") for head, *_ in sections.get(section, []))
