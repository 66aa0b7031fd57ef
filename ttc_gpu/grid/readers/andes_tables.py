"""ANDES's JSON and xlsx cases: for each model, rows of parameters on the device's own base."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from math import isfinite
from typing import Any
from zipfile import BadZipFile, ZipFile

from ttc_gpu.errors import InputError
from ttc_gpu.grid.assemble import assemble
from ttc_gpu.grid.draft import ISOLATED, PV, SLACK, TYPICAL_TD01_S, Branch, Bus, Draft, Generator, Machine
from ttc_gpu.grid.model import DetailedModels, Grid
from ttc_gpu.grid.readers import model_names
from ttc_gpu.grid.readers.dyr import IGNORED, SIMPLIFIED
from ttc_gpu.notices import Kind
from ttc_gpu.text import MOST_BYTES, naming, number

DEFAULT_KV = 110.0
SHUNTS, MACHINES = ("Shunt", "ShuntSw", "ShuntTD"), ("GENCLS", "GENROU")
NETWORK = {"Bus", "PQ", "Line", "Jumper", "Slack", "PV", "Area", "_config", *SHUNTS}
INJECTING = re.compile(r"Motor\d|VSC.*|Fortescue")

Tables = Mapping[str, Sequence[Mapping[str, Any]]]


def json_tables(text: str) -> Tables:
    try:
        tables = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON, or truncated: {error}") from error
    if not isinstance(tables, dict):
        raise InputError("not an ANDES case: expected one table for each model")
    for model, rows in tables.items():
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise InputError(f"{model}: expected a list of rows")
    return tables


def xlsx_tables(content: bytes) -> Tables:
    from openpyxl import load_workbook

    try:
        if sum(part.file_size for part in ZipFile(BytesIO(content)).infolist()) > 4 * MOST_BYTES:
            raise InputError(f"unpacks to more than the limit of {4 * MOST_BYTES // 2**20} MB")
        sheets = {
            sheet.title: list(sheet.values)
            for sheet in load_workbook(BytesIO(content), read_only=True, data_only=True)
        }
    except (BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise InputError("not an xlsx workbook, or truncated") from error
    filled = {
        name: [row for row in rows if any(cell is not None for cell in row)] for name, rows in sheets.items()
    }
    return {
        name: [dict(zip(rows[0], row, strict=False)) for row in rows[1:]] for name, rows in filled.items()
    }


def label(value: object) -> str:
    """A spreadsheet turns bus 7 into 7.0."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


class _Row:
    """Defaults are ANDES's own."""

    def __init__(self, model: str, cells: Mapping[str, Any]) -> None:
        self.model, self.cells = model, cells

    def text(self, field: str, default: str = "") -> str:
        value = self.cells.get(field)
        return default if value is None or value != value else label(value)

    def number(self, field: str, default: float) -> float:
        value = self.cells.get(field)
        found = (
            default
            if value is None
            else float(value)
            if isinstance(value, int | float)
            else number(str(value))
        )
        if not isfinite(found):
            raise InputError(f"{field} is {value!r}, not a number")
        return found

    def size(self, draft: Draft) -> float:
        if (mva := self.number("Sn", 100)) <= 0:
            raise InputError(f"Sn must be above 0, not {mva:g}")
        return mva / draft.base_mva

    def impedance_scale(self, draft: Draft, kv_field: str, bus: Bus) -> float:
        # z_system = z_device (Vn / Vb)^2 (Sb / Sn); a kV of 0 means that Vn is Vb
        kv = self.number(kv_field, DEFAULT_KV)
        return ((kv / bus.kv) ** 2 if kv and bus.kv else 1) / self.size(draft)

    @property
    def on(self) -> bool:
        return self.number("u", 1) != 0

    @contextmanager
    def named(self) -> Iterator[None]:
        with naming(f"{self.model} {self.text('idx')}"):
            yield


def _rows(tables: Tables, *models: str) -> list[_Row]:
    return [_Row(model, cells) for model in models for cells in tables.get(model, [])]


def grid_from_tables(name: str, tables: Tables) -> Grid:
    return assemble(name, read_tables(tables))


def read_tables(tables: Tables) -> Draft:
    settings = {row.text("key"): row for row in _rows(tables, "_config") if row.text("section") == "System"}
    draft = Draft(settings["mva"].number("value", 100) if "mva" in settings else 100.0)
    steps = [
        (("Bus",), _bus),
        (("PQ",), _load),
        (SHUNTS, _shunt),
        (("Line", "Jumper"), _line),
        (("Slack", "PV"), _generator),
    ]
    for models, add in steps:
        for row in _rows(tables, *models):
            with draft.unused(add is not _bus and row.cells.get("u") == 0), row.named():
                add(draft, row)
    _add_machines(draft, tables)
    if "freq" in settings:
        draft.frequency_hz = settings["freq"].number("value", 60)
    others = Counter(
        row.model
        for row in _rows(tables, *sorted(set(tables) - NETWORK - set(MACHINES)))
        if row.cells.get("u") != 0
    )
    if not tables.get("GENROU"):
        del others["SEXS"]  # on GENCLS it is our own exciter, and is noted with the study
    injecting = Counter({model: count for model, count in others.items() if INJECTING.fullmatch(model)})
    draft.note(injecting, "IGNORED, so the power flow will differ from the case's", Kind.POWER_FLOW_DIFFERS)
    draft.note(
        others - injecting, f"{IGNORED}, where system.excitation stands for any exciter", Kind.CLASSICAL
    )
    draft.note(Counter(row.model for row in _rows(tables, "ShuntSw")), "Held at their stored Mvar")
    return draft


def _bus(draft: Draft, row: _Row) -> None:
    voltages = row.number("Vn", DEFAULT_KV), row.number("v0", 1), row.number("a0", 0)
    bus = Bus(row.text("idx"), 1 if row.on else ISOLATED, row.text("name"), row.text("area", "1"), *voltages)
    bus.v_min, bus.v_max = row.number("vmin", 0.9), row.number("vmax", 1.1)
    bus.zone, bus.owner = row.text("zone", "1"), row.text("owner", "1")
    draft.add_bus(bus)


def _load(draft: Draft, row: _Row) -> None:
    draft.bus(row.text("bus")).load += row.on * complex(row.number("p0", 0), row.number("q0", 0))


def _shunt(draft: Draft, row: _Row) -> None:
    bus = draft.bus(row.text("bus"))
    bus.shunt += (
        row.on * complex(row.number("g", 0), row.number("b", 0)) / row.impedance_scale(draft, "Vn", bus)
    )


def _line(draft: Draft, row: _Row) -> None:
    start, end = (draft.bus(row.text(field)) for field in ("bus1", "bus2"))
    draft.branches.append(Branch.unread(start.id, end.id))
    scale, tap = row.impedance_scale(draft, "Vn1", start), row.number("tap", 1) or 1.0
    near, far = (
        complex(row.number("g", 0) / 2 + row.number(f"g{n}", 0), row.number(f"b{n}", 0)) / scale
        for n in (1, 2)
    )
    z, b = complex(row.number("r", 0), row.number("x", 0)) * scale, row.number("b", 0) / scale
    rating, shift = row.number("rate_a", 0) / draft.base_mva, row.number("phi", 0)
    later = (row.number(name, 0) / draft.base_mva for name in ("rate_b", "rate_c"))
    # ANDES puts the from-side shunt behind the tap.
    draft.branches[-1] = Branch(
        start.id, end.id, z, b, rating, None, tap, shift, near / tap**2, far, row.on, *later
    )


def _generator(draft: Draft, row: _Row) -> None:
    bus = draft.bus(row.text("bus"))
    if row.on and bus.kind < SLACK:
        bus.kind = SLACK if row.model == "Slack" else PV
        bus.va = row.number("a0", 0) if row.model == "Slack" else bus.va
    unit = row.text("subidx", draft.next_unit(bus.id))
    draft.generators.append(replace(Generator.unread(bus.id, unit), key=row.text("idx")))
    p, q = row.number("p0", 0), row.number("q0", 0)
    limits = (
        row.number("pmin", -999),
        row.number("pmax", 999),
        row.number("qmin", -999),
        row.number("qmax", 999),
    )
    generator = Generator(bus.id, unit, p, q, row.number("v0", 1), row.size(draft), *limits, row.on)
    generator.source_z, generator.key = complex(row.number("ra", 0), row.number("xs", 0.3)), row.text("idx")
    if row.on and row.text("busr", bus.id) not in ("", bus.id):
        draft.notices.append(f"{row.model} {generator.key} holds its own bus and not busr, as in ANDES")
    draft.generators[-1] = generator


def _add_machines(draft: Draft, tables: Tables) -> None:
    generators = {generator.key: generator for generator in draft.generators}
    # GENCLS has no T'd0: the lag of its SEXS exciter stands for it.
    exciters = {row.text("syn"): row for row in _rows(tables, "SEXS")}
    rows = [row for row in _rows(tables, *MACHINES) if row.on]
    for row in rows:
        with row.named():
            if (generator := generators.get(row.text("gen"))) is None:
                raise InputError(f"gen {row.text('gen')} is not a PV or Slack of the case")
            if generator.machine:
                raise InputError(f"gen {generator.key} already has a machine; give each a PV of its own")
            exciter = exciters.get(row.text("idx"))
            td01 = (
                row.number("Td10", 8)
                if row.model == "GENROU"
                else exciter.number("TE", 1)
                if exciter
                else TYPICAL_TD01_S
            )
            xd1 = row.number("xd1", 0.302) * row.impedance_scale(draft, "Vn", draft.buses[generator.bus])
            generator.machine = Machine(
                row.number("M", 6) / 2 * row.size(draft), xd1, row.number("D", 0) * row.size(draft), td01
            )
            draft.frequency_hz = row.number("fn", 60)
    unknown = (model for model in tables if model_names.is_a(model_names.MACHINES, model.upper()))
    for row in _rows(tables, *unknown):
        generator = generators.get(row.text("gen"))
        if generator and generator.in_service and not generator.machine and row.on:
            with row.named():
                raise InputError(
                    f"only {' and '.join(MACHINES)} are read from an ANDES case; rewrite it as one"
                )
    draft.note(
        Counter(row.model for row in rows if row.model != "GENCLS" or row.number("ra", 0)),
        SIMPLIFIED,
        Kind.CLASSICAL,
    )
    if rows:
        kv = {bus.id: bus.kv for bus in draft.buses.values()}
        draft.detailed = DetailedModels(
            tables={model: tables[model] for model in tables if model not in NETWORK}, bus_kv=kv
        )
