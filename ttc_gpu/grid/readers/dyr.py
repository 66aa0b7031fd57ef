"""PSS/E dyr files: machines are reduced to the classical model, and every record is kept."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import isnan, nan
from typing import NamedTuple

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import TYPICAL_TD01_S, Draft, Generator, Machine, listed
from ttc_gpu.grid.islands import main_island
from ttc_gpu.grid.model import DetailedModels, DyrRecord
from ttc_gpu.grid.readers import model_names
from ttc_gpu.grid.readers.dyr_syntax import Entry, entries
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.notices import Kind
from ttc_gpu.text import number

_ROUND = "TD01 TD02 TQ01 TQ02 H D XD XQ XD1 XQ1 XD2"
# Machines that the library lacks, but that have a classical reduction
OTHER_MACHINES = {
    "GENTRA": "TD01 H D XD XQ XD1 S10 S12 AF",
    "GENTPF": f"{_ROUND} XL S10 S12",
    **dict.fromkeys(("GENTPJ", "GENTPJ1"), f"{_ROUND} XQ2 XL S10 S12 KIS"),
    "GENQEC": f"SATFLAG {_ROUND} XQ2 XL S10 S12 KW",
    "GENQEJ": f"SATFLAG {_ROUND} XQ2 XL S10 S12 KIS",
}
# Other names of the models that we know: WECC's, and those that they had as PSS/E's user models
ALIASES = {
    "REGFM_A1": "REGFMA1",
    "GENTPJU1": "GENTPJ1",
    **{f"{name}U": name for name in ("REGFMA1", "GENQEC", "GENQEJ")},
    **{f"{stem}U1": f"{stem}1" for stem in ("REGCA", "REECA", "REECB", "REECC", "REPCA")},
}
ANDES_EVENTS = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")  # which ANDES's own dyr files hold
INFINITE_H_S = 1e9  # stands for an infinite bus among classical machines
SIMPLIFIED = (
    "Reduced to classical machines, which keep H, D, x'd and T'd0 and lose saliency, damper windings, "
    "saturation and stator resistance"
)
IGNORED = "Ignored in the swing"
USER_PREAMBLE = 7  # a user model's name and six counts come before its figures
MOST_LINES_NAMED = 20
LONGEST_FILTER_S = 0.5  # tells REGFMA1's IMAX from its TVF


class Layout(NamedTuple):
    role: str
    parameters: str


class _Fields(NamedTuple):
    bus: str
    model: str
    unit: str  # empty if the record cannot be a generator's
    values: list[str | None]
    code: float = nan  # a user model's IC, which tells its type


def _whole(text: str) -> str:
    """101.0 and 0101 are bus 101."""
    value = number(text)
    return str(int(value)) if value.is_integer() else text


def _known_as(model: str, layouts: Mapping[str, Layout]) -> str:
    return ALIASES[model] if model not in layouts and ALIASES.get(model) in layouts else model


def _fields(entry: Entry, layouts: Mapping[str, Layout]) -> _Fields:
    if len(entry.fields) < 3 or not entry.fields[0] or not entry.fields[1]:
        raise InputError(f"line {entry.line}: expected a bus, a model's name and an ID")
    bus, model, values = _whole(entry.fields[0]), entry.fields[1].upper(), entry.fields[3:]
    unit = (entry.fields[2] or "1").upper()
    unit = _whole(unit) if "." in unit else unit
    if not (model.startswith("USR") and values and values[0]):
        return _Fields(bus, _known_as(model, layouts), unit, values)
    # BUS 'USRMDL' ID 'name' IC IT NI NC NS NV figures; USRMSC and some others have no ID.
    if not isnan(number(values[0])) and len(unit) > 2:
        name = _known_as(unit, layouts)
        if model == "USRMDL" or model_names.is_a(model_names.MACHINES, name):
            raise InputError(f"line {entry.line}: {model}: expected the generator's ID before {unit}")
        return _Fields(bus, unit, "", values)
    name, code = _known_as(values[0].upper(), layouts), number(values[1] or "") if values[1:] else nan
    if name in layouts:
        figures = values[USER_PREAMBLE:]
        if layouts[name].role == "machine" or len(figures) == len(layouts[name].parameters.split()):
            values = figures
    elif model == "USRLOD" and not model_names.is_a(model_names.MACHINES, name):
        unit = ""  # it was a load's
    return _Fields(bus, name, unit, values, code)


def _lacks_qvflag(values: list[str | None], layout: Layout) -> bool:
    """Then the fifth figure is IMAX. In a record that merely lacks a later one, it is a short lag."""
    return (
        len(values) == len(layout.parameters.split()) - 1 > 4 and number(values[4] or "0") > LONGEST_FILTER_S
    )


def _check_count(line: int, model: str, layout: Layout, values: list[str | None]) -> None:
    names = layout.parameters.split()
    if len(values) != len(names):
        raise InputError(
            f"line {line}: {model} has {len(values)} figures after its ID, "
            f"where {len(names)} are needed ({layout.parameters})"
        )
    if layout.role == "machine" and "H" in names and not values[names.index("H")]:
        raise InputError(f"line {line}: {model}: the inertia H is blank")


def _note_lines(draft: Draft, words: str, lines: list[int]) -> None:
    if lines:
        more = f" and {len(lines) - MOST_LINES_NAMED} more" * (len(lines) > MOST_LINES_NAMED)
        named = ", ".join(map(str, lines[:MOST_LINES_NAMED]))
        draft.notices.append(f"{words}: line{'s' * (len(lines) > 1)} {named}{more} of the dyr file")


def read_dyr(text: str, draft: Draft, layouts: Mapping[str, Layout], file: str = "") -> None:
    layouts = {name: Layout("machine", fields) for name, fields in OTHER_MACHINES.items()} | dict(layouts)
    machines = {name: layout.parameters for name, layout in layouts.items() if layout.role == "machine"}
    generators = {(each.bus, each.unit.upper()): each for each in draft.generators}
    for index, each in enumerate(draft.generators):
        each.key, each.machine = f"G{index}", None
    simplified, ignored, orphans, events = (Counter[str]() for _ in range(4))
    kept, others = [], []
    skipped, blanks, repeats, one_flag = (list[int]() for _ in range(4))
    seen, attached = set(), defaultdict[str, list[tuple[int, _Fields]]](list)
    for entry in entries(text, layouts, skipped):
        line, fields = entry.line, _fields(entry, layouts)
        bus, model, unit, given, _ = fields
        generator = generators.get((bus, unit))
        if model == "REGFMA1" and model in layouts and _lacks_qvflag(given, layouts[model]):
            given = [given[0], "0", *given[1:]]
            one_flag.append(line)
        # A control's count is checked when it is run. Without its ID, though, it would find no generator.
        if model in machines or (model in layouts and generator is None):
            # Too many figures may be the next record's, after a missing slash.
            alone = len(given) <= len(layouts[model].parameters.split())
            with draft.unused(alone and generator is not None and not generator.in_service):
                _check_count(line, model, layouts[model], given)
        values, place = tuple(value or "0" for value in given), f"{file}: line {line}: "
        if model in layouts and (bus, model, unit, values) in seen:
            repeats.append(line)
            continue
        seen.add((bus, model, unit, values))
        blanks += [line] * (model in layouts and None in given)
        if model in ANDES_EVENTS:
            events[model] += 1
        elif generator is None and model in layouts:
            orphans[model] += 1
        elif generator is None:
            ignored[model] += 1
            others.append(DyrRecord(model, "", 0j, values, place))
        elif generator.in_service:
            if model in machines:
                _add_machine(generator, model, Record(line, machines[model], list(values)))
                simplified.update([model] * (model != "GENCLS" or generator.source_z.real != 0))
            else:
                ignored[model] += 1
                attached[generator.key].append((line, fields))
            kept.append(DyrRecord(model, generator.key, generator.source_z, values, place))
    _refuse_unknown_machines(draft, attached, layouts)
    if not any(each.machine for each in draft.generators):
        raise InputError(f"no record of {', '.join(sorted(machines))} matches a generator's bus and ID")
    draft.note(simplified, SIMPLIFIED, Kind.CLASSICAL)
    draft.note(ignored, IGNORED, Kind.CLASSICAL)
    draft.note(events, "The file's own events are not run")
    draft.note(orphans, "For generators that the case does not have")
    _note_lines(draft, "Read as a comment", skipped)
    _note_lines(draft, "A blank field is read as 0", blanks)
    _note_lines(draft, "REGFMA1 is read in its older form, with VFLAG and no QVFLAG", one_flag)
    _note_lines(draft, "An exact repeat of an earlier record is left out", repeats)
    draft.detailed = DetailedModels(records=tuple(kept), others=tuple(others))


def _may_be_machine(fields: _Fields, layouts: Mapping[str, Layout], beside_inverter: bool) -> bool:
    if fields.model in layouts:
        return False
    if model_names.is_a(model_names.MACHINES, fields.model):
        return fields.code not in model_names.RENEWABLE_CODES
    if beside_inverter:
        return False
    if not isnan(fields.code):
        return fields.code == model_names.GENERATOR_CODE
    return not model_names.is_a(model_names.CONTROLS, fields.model)


def _is_inverter(fields: _Fields, layouts: Mapping[str, Layout]) -> bool:
    """Whether it is the model of one, or of one's controls."""
    if fields.model in layouts:
        return layouts[fields.model].role in ("inverter", "electrical control")
    return fields.code in model_names.RENEWABLE_CODES or model_names.is_a(model_names.INVERTERS, fields.model)


def _needs_a_rotor(fields: _Fields, layouts: Mapping[str, Layout]) -> bool:
    if fields.model in layouts:
        return layouts[fields.model].role in ("exciter", "governor")
    return fields.code in model_names.ROTOR_CODES


def _refuse_unknown_machines(
    draft: Draft, attached: Mapping[str, list[tuple[int, _Fields]]], layouts: Mapping[str, Layout]
) -> None:
    """As a negative load, a machine would have no inertia and could not slip."""
    unknown: list[tuple[int, _Fields]] = []
    for generator in (each for each in draft.generators if not each.machine):
        records = attached.get(generator.key, [])
        inverter = generator.renewable or any(_is_inverter(fields, layouts) for _, fields in records)
        inverter &= not any(_needs_a_rotor(fields, layouts) for _, fields in records)
        unknown += [(line, fields) for line, fields in records if _may_be_machine(fields, layouts, inverter)]
    studied = {bus.id for bus in main_island(draft)} if unknown else set()
    if not (unknown := [(line, fields) for line, fields in unknown if fields.bus in studied]):
        return
    line, first = min(unknown, key=lambda each: each[0])
    named = listed([f"{fields.model} at generator {fields.bus}:{fields.unit}" for _, fields in unknown])
    recode = "" if isnan(first.code) else "set the type code after the model's name to 101, or "
    raise InputError(
        f"line {line}: there is no model for {named}, and no other record gives the machine's inertia. "
        f"Rewrite the record as a GENROU or GENSAL, or as {first.bus} 'GENCLS' '{first.unit}' H D / without "
        "its exciter; or bring the model in model_files; or give dynamics a machine CSV. If it is no "
        f"synchronous machine, {recode}delete the generator's records, and it is a negative load in the swing"
    )


def _add_machine(generator: Generator, model: str, record: Record) -> None:
    name = f"line {record.line}: {model} at bus {generator.bus}, ID {generator.unit}"
    if generator.machine:
        raise InputError(f"{name}: this generator already has a machine")
    h, xd1 = record.number("H"), generator.source_z.imag if model == "GENCLS" else record.number("XD1")
    h = INFINITE_H_S if model == "GENCLS" and h == 0 else h
    if h <= 0:
        raise InputError(f"{name}: the inertia H must be above 0; an infinite bus is a GENCLS with H = 0")
    generator.machine = Machine.on_own_base(
        generator.rating, h, xd1, record.number("D"), record.number("TD01", TYPICAL_TD01_S)
    )
