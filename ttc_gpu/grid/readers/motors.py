"""PSS/E's induction machines, as loads with the Mvar of their equivalent circuit at the stored voltage."""

import numpy as np

from ttc_gpu.grid.draft import Draft, listed
from ttc_gpu.grid.readers.devices import bus_at, is_out, stored_vm
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.notices import Kind, Notice

SLIPS = np.geomspace(1e-7, 1, 4000)
MECHANICAL = 1  # PCODE


def add_induction_machines(draft: Draft, records: list[Record]) -> None:
    solved, unsolved = list[str](), list[str]()
    for r in records:
        if r.number("STAT", 1) and not is_out(draft, r):
            bus, size = bus_at(draft, r), r.number("MBASE", 0) or draft.base_mva
            v = stored_vm(bus) * (bus.kv / r.number("RATEKV") if bus.kv and r.number("RATEKV", 0) else 1)
            power = _drawn(r, r.number("PSET", 0) / size, v)
            bus.load += (r.number("PSET", 0) if power is None else power * size) / draft.base_mva
            (unsolved if power is None else solved).append(f"{bus.id}:{r.text('ID', '1')}")
    if solved:
        draft.notices.append(
            "Taken as a load, with the Mvar of its unsaturated circuit at the stored voltage and no motor "
            f"dynamics: induction machine {listed(solved)}"
        )
    if unsolved:
        text = "Taken as a load with NO Mvar, as its circuit is not given or stalls: induction machine"
        draft.notices.append(Notice(f"{text} {listed(unsolved)}", Kind.POWER_FLOW_DIFFERS))


def _drawn(r: Record, wanted: float, v: float) -> complex | None:
    if min(r.number("XM", 0), r.number("R1", 0)) <= 0:
        return None
    slip = SLIPS if wanted >= 0 else -SLIPS
    # Z = RA + jXA + jXM || (jX3 + (R1 / s + jX1) || (R2 / s + jX2)); a cage of 999 or 0 is absent
    cages = [(r.number(f"R{n}", 0), r.number(f"X{n}", 0)) for n in (1, 2)]
    y = sum(1 / (ohm / slip + 1j * x) for n, (ohm, x) in enumerate(cages) if n == 0 or 0 < ohm < 999)
    gap = 1 / (1 / (1j * r.number("XM")) + 1 / (1j * r.number("X3", 0) + 1 / y))
    current = v / (r.pair("RA", "XA") + gap)
    drawn = v * np.conj(current)
    shaft = np.abs(current) ** 2 * np.real(gap) * (1 - slip)
    power = (shaft if r.number("PCODE", MECHANICAL) == MECHANICAL else drawn.real) * np.sign(slip)
    stable = slice(int(power.argmax()) + 1)
    if not abs(wanted) <= power.max():
        return None
    return complex(np.interp(abs(wanted), power[stable], drawn[stable]))
