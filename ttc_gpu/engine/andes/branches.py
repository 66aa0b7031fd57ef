"""The grid's buses and branches as ANDES devices. Buses keep their indices."""

import numpy as np

from ttc_gpu.arrays import Complexes, Floats
from ttc_gpu.engine.andes.session import System
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import two_ports
from ttc_gpu.grid.assemble import TIE_X_PU
from ttc_gpu.grid.spares import with_spares

Device = tuple[str, str]  # ANDES's model and idx
LINE_PADDING_PU = 1e-8  # ANDES adds this to every r and x


def add_buses(system: System, grid: Grid, vm: Floats, va: Floats) -> None:
    for bus in range(len(grid.buses)):
        system.add("Bus", idx=bus, v0=vm[bus], a0=va[bus])


def add_shunt(system: System, bus: int, y: complex, closed: bool = True) -> Device:
    return "Shunt", system.add("Shunt", bus=int(bus), Sn=system.config.mva, g=y.real, b=y.imag, u=int(closed))


def add_branch(system: System, grid: Grid, branch: int) -> list[Device]:
    """Returns the devices that open with the branch."""
    branches = grid.branches
    line = _add_line(system, grid, branch, branches.to_bus[branch], 1.0, branches.b[branch])
    return [line, *_add_end_shunts(system, grid, branch, 0.0)]


def add_step_up(
    system: System, grid: Grid, generator: int, vm: float, va: float, output: complex
) -> tuple[int, float, float, complex]:
    """The bus behind the transformer in a generator's record, if it has one, its voltage and the output
    there.
    """
    generators, bus = grid.generators, int(grid.generators.bus[generator])
    z, tap = generators.step_up[generator] / generators.rating[generator], generators.step_up_tap[generator]
    if z == 0 and tap == 1:
        return bus, vm, va, output
    z, inside = z or 1j * TIE_X_PU, system.Bus.n
    current = np.conj(output) * tap / vm
    v = vm / tap + z * current
    system.add("Bus", idx=inside, v0=abs(v), a0=va + np.angle(v))
    impedance = {"r": z.real - LINE_PADDING_PU, "x": z.imag - LINE_PADDING_PU}
    system.add("Line", bus1=bus, bus2=inside, tap=tap, Sn=grid.base_mva, fn=grid.frequency_hz, **impedance)
    return inside, abs(v), va + np.angle(v), v * np.conj(current)


def add_split_branch(
    system: System, grid: Grid, branch: int, fraction: float, vm: Floats, va: Floats
) -> tuple[int, list[Device], list[Device]]:
    """A branch with a bus inside it: that bus, the devices that open the branch, and those of the fault.

    Charging stays at the ends, so the power flow is that of the whole branch. The fault's devices move
    it to where two pi sections have it.
    """
    branches, inside = grid.branches, system.Bus.n
    start, end, tap = branches.from_bus[branch], branches.to_bus[branch], branches.tap[branch]
    v_start = vm[start] / tap * np.exp(1j * (va[start] - branches.shift[branch] - va[end]))
    v_inside = (1 - fraction) * v_start + fraction * vm[end]
    system.add("Bus", idx=inside, v0=abs(v_inside), a0=va[end] + np.angle(v_inside))

    # Only the near section opens. The far one then carries nothing, and spares ANDES an island.
    near = _add_line(system, grid, branch, inside, fraction, 0.0)
    far = _impedance(grid, branch, 1 - fraction)
    system.add("Line", bus1=inside, bus2=int(end), **far)
    half = 0.5j * branches.b[branch]
    moved = [(start, (fraction - 1) * half / tap**2), (inside, half), (end, -fraction * half)]
    opens = [near, *_add_end_shunts(system, grid, branch, half)]
    return inside, opens, [add_shunt(system, bus, y, closed=False) for bus, y in moved if y]


def add_two_port(system: System, grid: Grid, branch: int, ports: Complexes) -> list[Device]:
    """A pi section with these admittances in a branch's place, once these devices are toggled."""
    branches = grid.branches
    start, end, tap, shift = (
        column[branch] for column in (branches.from_bus, branches.to_bus, branches.tap, branches.shift)
    )
    series = -ports[1, 0] * tap * np.exp(1j * shift)
    # A Line that starts out of service has no admittance for good. So two cancel, until one is toggled off.
    lines = []
    for z in (np.array([1, -1]) / series - LINE_PADDING_PU * (1 + 1j)).tolist():
        own = {
            "r": z.real,
            "x": z.imag,
            "tap": tap,
            "phi": shift,
            "Sn": grid.base_mva,
            "fn": grid.frequency_hz,
        }
        lines.append(system.add("Line", bus1=int(start), bus2=int(end), **own))
    return [
        ("Line", lines[1]),
        add_shunt(system, start, ports[0, 0] - series / tap**2, closed=False),
        add_shunt(system, end, ports[1, 1] - series, closed=False),
    ]


def add_spare(system: System, grid: Grid, branch: int) -> list[Device]:
    """A branch that is open in the case. Returns the devices that close it when they are toggled."""
    closed = with_spares(grid, [branch])
    return add_two_port(system, closed, len(grid.branches), two_ports(closed)[-1])


def _impedance(grid: Grid, branch: int, length: float) -> dict[str, float]:
    r, x = (length * column[branch] - LINE_PADDING_PU for column in (grid.branches.r, grid.branches.x))
    return {"r": r, "x": x, "Sn": grid.base_mva, "fn": grid.frequency_hz}


def _add_line(system: System, grid: Grid, branch: int, to_bus: int, length: float, b: float) -> Device:
    branches = grid.branches
    return "Line", system.add(
        "Line",
        bus1=int(branches.from_bus[branch]),
        bus2=int(to_bus),
        b=b,
        tap=branches.tap[branch],
        phi=branches.shift[branch],
        **_impedance(grid, branch, length),
    )


def _add_end_shunts(system: System, grid: Grid, branch: int, charging: complex) -> list[Device]:
    # Not Line's own b1 and b2: ANDES 2.0.0 applies b1 at both ends, and inside the transformer.
    branches = grid.branches
    ends = [
        (branches.from_bus[branch], branches.from_shunt[branch] + charging / branches.tap[branch] ** 2),
        (branches.to_bus[branch], branches.to_shunt[branch] + charging),
    ]
    return [add_shunt(system, bus, y) for bus, y in ends if y]
