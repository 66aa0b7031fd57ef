"""PSS/E's two- and three-winding transformers as branches."""

from math import radians, sqrt

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import Branch, Bus, Draft
from ttc_gpu.grid.model import STAR
from ttc_gpu.grid.readers.devices import bus_at, calculating, is_out
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.readers.impedance_tables import Corrections

PAIRS = ("1-2", "2-3", "3-1")
WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by STAT


def add_transformer(draft: Draft, records: list[Record], corrections: Corrections) -> None:
    head, data, *windings = records
    ends, circuit = [bus_at(draft, head, end) for end in "IJK"[: len(windings)]], head.text("CKT", "1")
    if len(ends) == 2:
        star, out = None, is_out(draft, head, "IJ")
        branches = [Branch.unread(ends[0].id, ends[1].id, circuit)]
    else:
        label, first = "_".join([STAR, *(bus.id for bus in ends), circuit]), ends[0]
        star = Bus(label, area=first.area, zone=first.zone, owner=first.owner, v_min=0, v_max=0)
        draft.add_bus(star)
        out = all(is_out(draft, head, end) for end in "IJK")
        branches = [Branch.unread(bus.id, label, circuit) for bus in ends]
    with draft.unused(out), calculating(head):
        if star:
            star.vm, star.va = data.number("VMSTAR", 1), radians(data.number("ANSTAR", 0))
        branches = _branches(draft, records, ends, star, corrections)
    draft.branches += branches


def _branches(
    draft: Draft, records: list[Record], ends: list[Bus], star: Bus | None, corrections: Corrections
) -> list[Branch]:
    head, data, *windings = records
    circuit, status = head.text("CKT", "1"), head.number("STAT", 1)
    for code, known in (("CW", (1, 2, 3)), ("CZ", (1, 2, 3)), ("CM", (1, 2))):
        if head.number(code, 1) not in known:
            raise InputError(f"{head.where}: {code} is {head.text(code)}, not one of {known}")
    ratios = [_ratio(head, winding, bus) for winding, bus in zip(windings, ends, strict=True)]
    closed = [status != 0 and not (star and WINDING_OUT.get(int(status)) == n) for n in range(len(ends))]
    for winding, ratio, on in zip(windings, ratios, closed, strict=True):
        if ratio <= 0 and on:
            raise InputError(f"{winding.where}: WINDV and NOMV give a ratio that is not above 0")
    factors = [
        corrections.factor(
            w, w.number("WINDV", 1) if head.number("CW", 1) == 3 else ratio, w.number("ANG", 0)
        )
        for w, ratio in zip(windings, ratios, strict=True)
    ]

    def branch(n: int, to_bus: str, z: complex, tap: float) -> Branch:
        a, b, c = (windings[n].number(f"RATE{each}", 0) / draft.base_mva for each in (1, 2, 3))
        shift = radians(windings[n].number("ANG", 0))
        shunt = (
            0
            if n
            else _magnetising(draft, head, data)
            / (_nominal(windings[0], ends[0]) ** 2 if head.number("CM", 1) == 2 else 1)
        )
        return Branch(ends[n].id, to_bus, z, 0, a, circuit, tap, shift, shunt, 0j, closed[n], b, c)

    if star is None:
        # t1 : 1, Z, 1 : t2  is the same as  t1 / t2 : 1, Z t2^2
        z = _impedance(draft, head, data, "1-2") * factors[0] * ratios[1] ** 2
        return [branch(0, ends[1].id, z, ratios[0] / ratios[1])]
    between = [_impedance(draft, head, data, pair) for pair in PAIRS]
    if head.number("ZCOD", 0):  # the tables correct the impedances between buses, and not the windings'
        between, factors = [z * factor for z, factor in zip(between, factors, strict=True)], [1, 1, 1]
    # Z1 = (Z12 + Z31 - Z23) / 2
    own = [sum(between) / 2 - between[(n + 1) % 3] for n in range(3)]
    return [branch(n, star.id, own[n] * factors[n], ratios[n]) for n in range(3)]


def _nominal(winding: Record, bus: Bus) -> float:
    """The winding's nominal voltage in per unit of its bus's. A kV of 0 means that they are the same."""
    return winding.number("NOMV", 0) / bus.kv if winding.number("NOMV", 0) and bus.kv else 1.0


def _ratio(head: Record, winding: Record, bus: Bus) -> float:
    code = head.number("CW", 1)
    if code != 2:
        return (winding.number("WINDV", 1) or 1) * (_nominal(winding, bus) if code == 3 else 1)
    if not (kv := bus.kv or winding.number("NOMV", 0)):
        raise InputError(f"{winding.where}: WINDV is in kV, but bus {bus.id} has a base of 0 kV")
    return (winding.number("WINDV", kv) or kv) / kv


def _impedance(draft: Draft, head: Record, data: Record, pair: str) -> complex:
    """On the windings' own voltages, whatever CZ. It lies between the two ratios, which carry NOMV."""
    code, r, x = head.number("CZ", 1), data.number(f"R{pair}", 0), data.number(f"X{pair}")
    own_mva = data.number(f"SBASE{pair}", 0) or draft.base_mva
    if code == 3:  # load loss in W, and |Z|
        r /= 1e6 * own_mva
        x = sqrt(max(x**2 - r**2, 0))
    return complex(r, x) * (1 if code == 1 else draft.base_mva / own_mva)


def _magnetising(draft: Draft, head: Record, data: Record) -> complex:
    if head.number("CM", 1) == 1:
        return head.pair("MAG1", "MAG2")
    # no-load loss in W, and the exciting current on the winding's base
    g = head.number("MAG1", 0) / (1e6 * draft.base_mva)
    y = head.number("MAG2", 0) * (data.number("SBASE1-2", 0) or draft.base_mva) / draft.base_mva
    return complex(g, -sqrt(max(y**2 - g**2, 0)))
