"""MATPOWER case files, version 2, read as data. A file that computes its figures is refused."""

import re
from collections.abc import Iterator
from math import inf, radians

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import ISOLATED, PQ, Branch, Bus, Draft, Generator, listed
from ttc_gpu.grid.set_points import held_buses
from ttc_gpu.text import naming, number

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT",
}
OPTIONAL = {"dcline": "VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"}
LIMITS = {
    "QMINF",
    "QMAXF",
    "QMINT",
    "QMAXT",
    "QMAX",
    "QMIN",
    "PMAX",
    "PMIN",
    "VMAX",
    "RATE_A",
    "RATE_B",
    "RATE_C",
}
_COMMENT = re.compile(r"('(?:[^'\n]|'')*')|^[ \t]*%\{[ \t]*$[\s\S]*?^[ \t]*%\}[ \t]*$|[%#].*", re.MULTILINE)
_STATEMENT = re.compile(
    r"function\b.*|end\b|return\b|\w+\.([\w.]+)\s*=\s*"
    r"(\[[^\]]*\]|\{(?:'[^'\n]*'|[^}'])*\}|'.*'|\".*\"|[-+.\w]+)(?=[ \t]*(?:[;\n]|$))"
)
_GAP = re.compile(r"[\s;]*")


def _fields(text: str) -> dict[str, tuple[int, str]]:
    """Each field's line and its literal value."""
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    fields, at = {}, 0
    while (at := _GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, statement = text.count("\n", 0, at) + 1, _STATEMENT.match(text, at)
        if not statement:
            if re.match(r"\w+\.\w+\s*=\s*(\[[^\]]*|\{[^}]*)$", text[at:]):
                raise InputError(f"line {line}: the matrix is never closed, so the file is truncated")
            start = text[at : at + 40].partition("\n")[0]
            raise InputError(
                f"line {line}: {start!r} is code, which is never run; write plain data with savecase"
            )
        if statement[1]:
            fields[statement[1]] = line, statement[2]
        at = statement.end()
    return fields


class _Row:
    """A cell is refused only once it is asked for."""

    def __init__(self, where: str, cells: dict[str, str]) -> None:
        self._where, self._cells = where, cells

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def __getitem__(self, column: str) -> float:
        cell = self._cells.get(column, "0")
        if column in LIMITS and cell.lower().lstrip("+-") == "inf":
            return -inf if cell[0] == "-" else inf
        if (value := number(cell)) != value:
            raise InputError(f"{self._where}: {column} is {cell!r}, not a number")
        return value


def _rows(fields: dict[str, tuple[int, str]], name: str) -> Iterator[tuple[str, _Row]]:
    if name not in fields:
        raise InputError(f"mpc.{name} is missing: the file is truncated, or not a MATPOWER case of version 2")
    (first, matrix), columns, pending = fields[name], COLUMNS[name].split(), ""
    for line, text in enumerate(matrix.strip("[]").split("\n"), first):
        text, continued, _ = (pending + text).partition("...")
        pending = text + " " if continued else ""
        for cells in filter(
            None, (row.replace(",", " ").split() for row in text.split(";") if not continued)
        ):
            where = f"line {line}, mpc.{name}"
            if len(cells) < len(columns):
                raise InputError(f"{where}: {len(cells)} columns, where {len(columns)} are needed")
            yield where, _Row(where, dict(zip(columns + OPTIONAL.get(name, "").split(), cells, strict=False)))


def read_matpower(text: str) -> Draft:
    fields = _fields(text)
    draft = Draft(number(fields["baseMVA"][1]) if "baseMVA" in fields else 100.0)
    base = draft.base_mva
    names = re.findall(r"'((?:[^']|'')*)'", fields.get("bus_name", (0, ""))[1])

    def bus(where: str, label: float) -> Bus:
        with naming(where):
            return draft.bus(str(int(label)))

    for index, (where, r) in enumerate(_rows(fields, "bus")):
        name = names[index].replace("''", "'").strip() if index < len(names) else ""
        new = Bus(str(int(r["BUS_I"])), int(r["BUS_TYPE"]), name)
        with draft.unused(new.kind == ISOLATED):
            new.area, new.zone, new.kv = str(int(r["BUS_AREA"])), str(int(r["ZONE"])), r["BASE_KV"]
            new.load, new.shunt = complex(r["PD"], r["QD"]) / base, complex(r["GS"], r["BS"]) / base
            new.vm, new.va, new.v_min, new.v_max = r["VM"], radians(r["VA"]), r["VMIN"], r["VMAX"]
        with naming(where):
            draft.add_bus(new)
    for where, r in _rows(fields, "gen"):
        _add_generator(draft, bus(where, r["GEN_BUS"]), r)
    for where, r in _rows(fields, "branch"):
        _add_branch(draft, bus(where, r["F_BUS"]), bus(where, r["T_BUS"]), r)
    if "dcline" in fields:
        held, names = held_buses(draft), []
        for n, (where, r) in enumerate(_rows(fields, "dcline"), 1):
            if r["BR_STATUS"] > 0:
                names.append(f"DC line {n}")
                _add_dc_line(draft, names[-1], r, [bus(where, r[end]) for end in ("F_BUS", "T_BUS")], held)
        if names:
            draft.notices.append(f"Injections at their scheduled MW, with no DC controls: {listed(names)}")
    return draft


def _add_generator(draft: Draft, bus: Bus, r: _Row) -> None:
    base, on = draft.base_mva, r["GEN_STATUS"] > 0
    generator = Generator.unread(bus.id, draft.next_unit(bus.id))
    with draft.unused(not on or bus.kind == ISOLATED):
        p, q, p_min, p_max = (r[name] / base for name in ("PG", "QG", "PMIN", "PMAX"))
        rating = (r["MBASE"] or base) / base
        generator = Generator(bus.id, generator.unit, p, q, 1.0, rating, p_min, p_max, in_service=on)
    with draft.unused(not on or bus.kind in (PQ, ISOLATED)):
        generator.q_min, generator.q_max, generator.v_set = r["QMIN"] / base, r["QMAX"] / base, r["VG"]
    draft.generators.append(generator)


def _add_branch(draft: Draft, start: Bus, end: Bus, r: _Row) -> None:
    on, branch = r["BR_STATUS"] > 0, Branch.unread(start.id, end.id)
    with draft.unused(not on or ISOLATED in (start.kind, end.kind)):
        a, b, c = (r[f"RATE_{each}"] / draft.base_mva for each in "ABC")
        z, tap, shift = complex(r["BR_R"], r["BR_X"]), r["TAP"] or 1.0, radians(r["SHIFT"])
        branch = Branch(start.id, end.id, z, r["BR_B"], a, None, tap, shift, 0j, 0j, on, b, c)
    draft.branches.append(branch)


def _add_dc_line(draft: Draft, name: str, r: _Row, ends: list[Bus], held: set[str]) -> None:
    """A terminal holds its bus's voltage, unless a generator does or it has no Mvar range."""
    arriving = r["PF"] - r["LOSS0"] - r["LOSS1"] * r["PF"] if "LOSS1" in r else r["PT"]
    for end, bus, mw in zip("FT", ends, (-r["PF"], arriving), strict=True):
        terminal = draft.inject(name, bus, complex(mw, r[f"Q{end}"]) / draft.base_mva)
        low, high = (r[f"Q{limit}{end}"] / draft.base_mva for limit in ("MIN", "MAX"))
        if bus.id not in held and low < high:
            terminal.hold(r[f"V{end}"], low, high)
