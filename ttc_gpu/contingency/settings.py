"""The `fault` config group."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class FaultSpec:
    """At `bus`, or on `line` at `fraction` of the way from the first bus named."""

    bus: str | None = None
    line: str | None = None
    fraction: float = 0.5
    trip: list[str] = field(default_factory=list)
    trip_generators: list[str] = field(default_factory=list)  # `bus` or `bus:ID`
    trip_loads: list[str] = field(default_factory=list)  # buses
    block_dc: list[str] = field(default_factory=list)  # DC lines, by name
    x_pu: float = 0.001
    start_s: float = 0.1
    duration_s: float = 0.12
    # A list (these two, or `file`) names its own faults. The other keys hold for each of them.
    each: list[Any] = field(default_factory=list)  # branches, and tables of the keys above
    n1: str = "none"  # or corridors, or all
    at: list[float] = field(default_factory=lambda: [0.0, 1.0])  # where along each such branch
    trips: bool = True  # whether it opens
    islands: str = "lose"  # what an outage cuts off; or lose_generators, if it has no load; or set_aside
    file: str | None = None  # a list: a PSS/E con file, a CSV or a workbook
    name: str | None = None
    kind: str = "three_phase"  # or slg, from one line to ground; or none
    slg_pu: float | None = None  # X2 + X0 at the fault; None estimates it
    z0_ratio: float = 1.0  # X0 over X2, in that estimate
    double_circuit: bool = False  # the circuits parallel to those of `trip` open too
    trip_buses: list[str] = field(default_factory=list)
    far_s: float | None = None  # the far end opens then, and the near end at duration_s
    stuck_s: float | None = None  # the near end's breaker is stuck, and its backup opens then
    stuck_trip: list[str] = field(default_factory=list)  # the branches that the backup takes along
    reclose_s: float | None = None  # the dead time
    reclose_fails: bool = False  # the short circuit is still there
    events: list[Any] = field(default_factory=list)  # tables; see contingency/events.py
    # Each of these takes the place of its twin in seconds.
    duration_cycles: float | None = None
    far_cycles: float | None = None
    stuck_cycles: float | None = None
    reclose_cycles: float | None = None
    n1_generators: bool = True  # n1=all also loses each unit
    n1_windings: bool = False  # each winding of a three-winding transformer goes out alone
    # Of n1's elements, those stay that have a terminal in this range, in these areas and in these subsystems.
    min_kv: float | None = None
    max_kv: float | None = None
    areas: list[str] = field(default_factory=list)
    subsystems: list[str] = field(default_factory=list)
    n11: bool = False  # each contingency is also run with each of n1's elements out of service first
    first: list[str] = field(default_factory=list)  # or with each of these branches
    first_generators: list[str] = field(default_factory=list)  # and of these units
    equivalents: list[str] = field(default_factory=list)  # units that stand for other systems; n1 keeps them
