"""From the records of a raw or rawx file to a draft."""

from math import radians

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import ISOLATED, PQ, SLACK, Branch, Bus, Draft, Generator
from ttc_gpu.grid.equipment import LOAD, Part
from ttc_gpu.grid.readers.compensators import add_facts, add_switched_shunts
from ttc_gpu.grid.readers.dc_lines import add_dc_lines
from ttc_gpu.grid.readers.devices import bus_at, is_out, q_per_p, remote_bus, share
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.readers.impedance_tables import Corrections
from ttc_gpu.grid.readers.motors import add_induction_machines
from ttc_gpu.grid.readers.psse_equipment import note_equipment
from ttc_gpu.grid.readers.raw_layout import Sections
from ttc_gpu.grid.readers.transformers import add_transformer
from ttc_gpu.grid.set_points import regulates
from ttc_gpu.text import naming


def draft_from_sections(header: Record, sections: Sections, notices: list[str]) -> Draft:
    def records(name: str) -> list[Record]:
        return [device[0] for device in sections.get(name, [])]

    if header.number("IC", 0):
        raise InputError(f"{header.where}: IC is not 0, so this holds changes to a case and not a whole one")
    base, frequency = header.number("SBASE", 100), header.number("BASFRQ", 0) or 60.0
    with naming(header.where):
        draft = Draft(base, frequency, notices=notices)
    for r in records("bus"):
        _add_bus(draft, r)
    for r in records("load"):
        with draft.unused(is_out(draft, r)):
            _add_load(draft, r)
    for r in records("fixed shunt"):
        with draft.unused(is_out(draft, r)):
            bus_at(draft, r).shunt += bool(r.number("STAT", 1)) * r.pair("GL", "BL") / base
    _add_generators(draft, records("generator"))

    corrections = Corrections(draft, sections.get("impedance correction", []))
    adjusted = {_circuit(r): r for r in records("transformer adjustment")}
    ratings = {r.text("RSETNAM"): r for r in records("rating set")}
    for r in records("branch") + records("switching device"):
        draft.branches.append(Branch.unread(r.bus("I"), r.bus("J"), r.text("CKT", "1")))
        with draft.unused(is_out(draft, r, "IJ")):
            branch = _branch(draft, r, ratings.get(r.text("RSETNAM"), r))
            if adjusted and _circuit(r) in adjusted:
                branch.z *= corrections.factor(adjusted[_circuit(r)], branch.tap, r.number("ANGLE", 0))
            draft.branches[-1] = branch
    for device in sections.get("transformer", []):
        add_transformer(draft, device, corrections)

    note_equipment(draft, sections)
    add_dc_lines(draft, sections)
    add_facts(draft, records("FACTS"))
    add_switched_shunts(draft, records("switched shunt"))
    add_induction_machines(draft, records("induction machine"))
    on = [head for head, status, *_ in sections.get("GNE", []) if status.number("STAT", 1)]
    draft.leave_out("GNE device", [r.text("NAME") for r in on])
    draft.leave_out(
        "voltage droop control", [r.text("NAME") for r in records("voltage droop") if r.number("STAT", 1)]
    )
    return draft


def _add_bus(draft: Draft, r: Record) -> None:
    if not PQ <= (kind := abs(int(r.number("IDE", 1)))) <= ISOLATED:
        raise InputError(f"{r.where}: IDE is {r.text('IDE')}, not a bus type from 1 to 4")
    bus = Bus(r.bus("I"), kind, r.text("NAME"), r.text("AREA", "1"))
    with draft.unused(kind == ISOLATED):
        bus.kv = r.number("BASKV", 0)
        bus.load, bus.shunt = r.pair("PL", "QL") / draft.base_mva, r.pair("GL", "BL") / draft.base_mva
        bus.vm, bus.va = r.number("VM", 1), radians(r.number("VA", 0))
        bus.v_min, bus.v_max = r.number("NVLO", 0.9), r.number("NVHI", 1.1)
    bus.zone, bus.owner = r.text("ZONE", "1"), r.text("OWNER", "1")
    with naming(r.where):
        draft.add_bus(bus)


def _add_load(draft: Draft, r: Record) -> None:
    bus, current, admittance = bus_at(draft, r), r.pair("IP", "IQ"), r.pair("YP", "YQ").conjugate()
    embedded = r.pair("DGENP", "DGENQ") * bool(r.number("DGENM", 0))
    powers = r.pair("PL", "QL") + (current + admittance) - embedded, current, admittance
    load = Part(
        LOAD, r.text("ID", "1"), bool(r.number("STAT", 1)), *(each / draft.base_mva for each in powers)
    )
    draft.equipment.add(bus.id, load)
    if load.in_service:
        bus.load += load.size
        bus.load_ids += (load.id,)
        bus.load_current += load.current
        bus.load_admittance += load.admittance


def _add_generators(draft: Draft, records: list[Record]) -> None:
    held = set()
    for r in records:
        bus, out = bus_at(draft, r), is_out(draft, r) or r.number("STAT", 1) < 0
        generator = Generator.unread(bus.id, r.text("ID", "1"))
        with draft.unused(out):
            generator = _generator(draft, r)
        draft.generators.append(generator)
        idle = out or not regulates(draft, generator)
        with draft.unused(idle):
            generator.v_set, generator.q_share = r.number("VS", 1), share(r)
            generator.regulated_bus = remote_bus(draft, r, "IREG")
        # A plant follows its first generator.
        with draft.unused(idle or bus.id in held):
            if generator.v_set <= 0:
                raise InputError(f"{r.where}: VS is {r.text('VS')}, and must be above 0")
        if not idle:
            held.add(bus.id)


def _generator(draft: Draft, r: Record) -> Generator:
    base, bus, step_up = draft.base_mva, bus_at(draft, r), r.pair("RT", "XT")
    generator = Generator(
        bus.id,
        r.text("ID", "1"),
        p=r.number("PG", 0) / base,
        q=r.number("QG", 0) / base,
        v_set=1.0,
        rating=(r.number("MBASE", 0) or base) / base,
        p_min=r.number("PB", -9999) / base,
        p_max=r.number("PT", 9999) / base,
        in_service=r.number("STAT", 1) > 0,
        source_z=complex(r.number("ZR", 0), r.number("ZX", 1)),
        step_up=step_up,
        step_up_tap=(r.number("GTAP", 1) or 1) if step_up else 1,
    )
    with draft.unused(bus.kind == PQ):
        generator.q_min, generator.q_max = r.number("QB", -9999) / base, r.number("QT", 9999) / base
    for name in ("MBASE", "GTAP") if step_up else ("MBASE",):
        if generator.in_service and r.number(name, 0) < 0:
            raise InputError(f"{r.where}: {name} is {r.text(name)}, and must be above 0")
    # Wind machines: mode 2 has its Mvar limits from a power factor, 3 its Mvar, and 4 keeps its stored Mvar.
    mode = r.number("WMOD", 0) if generator.in_service else 0
    generator.renewable = mode > 0
    if mode in (2, 3):
        q = generator.p * q_per_p(r, "WPF")
        generator.q_min, generator.q_max = -abs(q), abs(q)
        generator.q = q if mode == 3 else generator.q
    if mode in (3, 4) and bus.kind != SLACK:
        generator.q_min = generator.q_max = generator.q
        generator.regulates = False
    return generator


def _circuit(r: Record) -> tuple[frozenset[str], str]:
    return frozenset((r.bus("I"), r.bus("J"))), r.text("CKT", "1")


def _branch(draft: Draft, r: Record, rating_set: Record) -> Branch:
    a, b, c = (r.number(f"RATE{n}", rating_set.number(f"RATE{n}", 0)) / draft.base_mva for n in (1, 2, 3))
    return Branch(
        bus_at(draft, r).id,
        bus_at(draft, r, "J").id,
        0j if r.number("BP", 0) else complex(r.number("R", 0), r.number("X")),  # a bypassed series capacitor
        r.number("B", 0),
        a,
        r.text("CKT", "1"),
        r.number("RATIO", 0) or 1.0,
        radians(r.number("ANGLE", 0)),
        r.pair("GI", "BI"),
        r.pair("GJ", "BJ"),
        r.number("STAT", 1) == 1,
        b,
        c,
    )
