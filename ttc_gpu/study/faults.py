"""The contingencies of a study."""

from dataclasses import replace

from ttc_gpu.engine import Fault
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.rules import positive, require
from ttc_gpu.study.spec import FaultSpec
from ttc_gpu.text import naming


def build_fault(grid: Grid, spec: FaultSpec, window_s: float) -> Fault:
    positive("fault.x_pu", spec.x_pu)
    require(spec.start_s >= 0, f"fault.start_s: must be 0 or more, not {spec.start_s}")
    require(spec.duration_s >= 0, f"fault.duration_s: must be 0 or more, not {spec.duration_s}")
    require(
        spec.start_s + spec.duration_s < window_s,
        f"fault.duration_s: the fault must clear before the window ends at {window_s:g} s",
    )
    require((spec.bus is None) != (spec.line is None), "fault: give either bus or line")
    with naming("fault.trip"):
        trip = tuple(sorted({grid.branch(name)[0] for name in spec.trip}))
        lost = cut_off_buses(grid, trip).tolist()
        require(not lost, f"opening {', '.join(spec.trip)} islands bus {list_buses(grid, lost)}")
    tripping = f", trip {' '.join(spec.trip)}" if trip else ""
    fault = Fault(f"bus {spec.bus}{tripping}", spec.x_pu, spec.duration_s, trip)
    if spec.line is None:
        with naming("fault.bus"):
            return replace(fault, bus=grid.bus(spec.bus))
    with naming("fault.line"):
        branch, backwards = grid.branch(spec.line)
    require(0 <= spec.fraction <= 1, f"fault.fraction: must be from 0 to 1, not {spec.fraction}")
    fault = replace(fault, name=f"{spec.fraction:.0%} along {spec.line}{tripping}")
    fraction = 1 - spec.fraction if backwards else spec.fraction
    if fraction in (0, 1):
        ends = grid.branches.to_bus if fraction else grid.branches.from_bus
        return replace(fault, bus=int(ends[branch]))
    return replace(fault, branch=branch, fraction=fraction)
