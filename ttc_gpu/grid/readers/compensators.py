"""PSS/E's FACTS devices and switched shunts."""

from collections import Counter

from ttc_gpu.grid.draft import ISOLATED, Draft, listed
from ttc_gpu.grid.readers.devices import bus_at, is_out, remote_bus, share, stored_vm
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.grid.set_points import held_buses

CONTINUOUS = 2
OFF_BAND_PU, SPARE_PU = 5e-4, 1e-4
WIDEST_BAND_PU = 0.02  # holding one voltage in a wider band would give support that the device does not


def add_facts(draft: Draft, records: list[Record]) -> None:
    on = [r for r in records if r.number("MODE", 1) and bus_at(draft, r).kind != ISOLATED]
    draft.leave_out("series FACTS device", [r.text("NAME") for r in on if r.number("J", 0)])
    shunts = [r for r in on if not r.number("J", 0)]
    for r in shunts:
        bus = bus_at(draft, r)
        most = abs(r.number("SHMX", 9999)) * stored_vm(bus) / draft.base_mva  # a limit on current
        device = draft.inject(f"STATCOM {r.text('NAME')}", bus, 0j)
        device.hold(r.number("VSET", 1), -most, most, remote_bus(draft, r, "FCREG"), share(r))
    if shunts:
        names = listed([r.text("NAME") for r in shunts])
        draft.notices.append(f"Holding a voltage, within the Mvar range at the stored one: STATCOM {names}")


def add_switched_shunts(draft: Draft, records: list[Record]) -> None:
    """An SVC is its stored admittance, and an injection for the rest of its range."""
    on, held = [r for r in records if r.number("STAT", 1) and not is_out(draft, r)], held_buses(draft)
    regulating, idle, locked = [], [], []
    solved = len({bus.va for bus in draft.buses.values()}) > 1
    for r in on:
        bus, stored = bus_at(draft, r), r.number("BINIT", 0)
        bus.shunt += 1j * stored / draft.base_mva
        if r.number("MODSW", 1) != CONTINUOUS:
            continue
        blocks = [
            r.number(f"N{n}", 0) * r.number(f"B{n}", 0) * bool(r.number(f"S{n}", 1)) for n in range(1, 9)
        ]
        ends = sum(b for b in blocks if b < 0), sum(b for b in blocks if b > 0)
        low, high = sorted((r.number("VSWLO", 1), r.number("VSWHI", 1)))
        remote = remote_bus(draft, r, "SWREG")
        target = draft.buses[remote or bus.id]
        if high - low > WIDEST_BAND_PU + 1e-9 or not any(ends) or held & {bus.id, target.id}:
            idle.append(bus.id)
            continue
        q_min, q_max = ((end - stored) * stored_vm(bus) ** 2 / draft.base_mva for end in ends)
        v_set = min(max(stored_vm(target), low), high)
        short = v_set - stored_vm(target)
        if solved and abs(short) > OFF_BAND_PU and (q_max if short > 0 else -q_min) > SPARE_PU:
            locked.append(bus.id)
            continue
        device = draft.inject(f"STATCOM SVC {bus.id}", bus, 0j)
        device.hold(v_set, min(q_min, 0), max(q_max, 0), remote, share(r))
        regulating.append(bus.id)
    draft.note(+Counter({"switched shunts": len(on) - len(regulating)}), "Held at their stored Mvar")
    if regulating:
        draft.notices.append(
            f"Holding a voltage, within the Mvar range at the stored one: the SVC at bus {listed(regulating)}"
        )
    if locked:
        draft.notices.append(
            "Not regulating, as the case has it off its set point with range to spare: "
            f"the SVC at bus {listed(locked)}"
        )
    if idle:
        draft.notices.append(
            f"Not regulating, for a band over {WIDEST_BAND_PU:g} pu, no range, or another device that holds "
            f"the bus: the SVC at bus {listed(idle)}"
        )
