"""Steady-state limits: the case's own, but for what the study says. A mon file loosens none of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.mon_file import Monitored, read_mon
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.set_points import set_point_ranges
from ttc_gpu.study.settings import LimitsSpec
from ttc_gpu.study.study import Control, Limits
from ttc_gpu.study.switching import switching_buses, switching_notices
from ttc_gpu.text import naming
from ttc_gpu.validation import band, require

RATINGS = ("A", "B", "C")
UNLIMITED = (-np.inf, np.inf)


def build_limits(
    grid: Grid,
    spec: LimitsSpec,
    rating: str = "A",
    mon: Monitored | None = None,
    controls: Sequence[Control] = (),
) -> Limits:
    """`rating` is the one that holds after the outage. `controls` matter if they move set points."""
    require(rating in RATINGS, f"criteria.outage.rating: must be A, B or C, not {rating!r}")
    for key, choices in (
        ("mvar", ("auto", "constraint", "switch")),
        ("outage_mvar", ("limited", "unlimited")),
    ):
        given = getattr(spec, key)
        require(given in choices, f"system.limits.{key}: must be {' or '.join(choices)}, not {given!r}")
    buses, mon = np.arange(len(grid.buses)), mon or read_mon(None, Subsystems(grid))
    with naming("system.limits"):
        watched = grid.pick(spec.areas, spec.buses) if _picks(spec) else np.ones(len(buses), dtype=bool)
    mvar = _mvar(grid, spec)
    switches = switching_buses(grid, spec, mvar)
    holds = grid.holds_voltage & ~switches
    v, v_checked = _voltages(grid, spec, mon, watched, holds, controls)
    normal, emergency = _currents(grid, spec, rating, mon, watched)
    if gated := {grid.branch(b.name)[0] for gate in mon.flowgates for b in gate.branches if b.in_service}:
        before, after = _currents(grid, spec, rating, replace(mon, branches=gated), watched)
        mon = replace(
            mon, gate_currents={branch: (before[branch], after[branch]) for branch in sorted(gated)}
        )
    q_buses, monitored = (
        np.flatnonzero(holds & watched),
        np.flatnonzero(np.isfinite([normal, emergency]).any(axis=0)),
    )
    return Limits(
        slack_p=_slack_mw(grid, spec),
        q_buses=q_buses,
        q=mvar[q_buses],
        v_buses=np.flatnonzero(v_checked),
        v=v[v_checked],
        monitored=monitored,
        current=normal[monitored],
        emergency=emergency[monitored],
        mvar=mvar,
        switching=np.where(switches[:, None], mvar, UNLIMITED) if switches.any() else None,
        watched=watched,
        load_buses=np.flatnonzero(watched & (grid.buses.load_p > 0)),
        interface_mw=_interface_mw(mon, rating),
        mon=mon,
    )


def _picks(spec: LimitsSpec) -> bool:
    return bool(spec.areas or spec.buses)


def _by_bus(grid: Grid, *columns: Floats) -> Floats:
    return np.stack([np.bincount(grid.generators.bus, column, len(grid.buses)) for column in columns], axis=1)


def _slack_mw(grid: Grid, spec: LimitsSpec) -> Floats:
    if spec.slack_mw is None:
        return _by_bus(grid, grid.generators.p_min, grid.generators.p_max)[grid.slack]
    with naming("system.limits.slack_mw"):
        return np.array(band(spec.slack_mw)) / grid.base_mva


def _mvar(grid: Grid, spec: LimitsSpec) -> Floats:
    units = grid.generators
    mvar = _by_bus(grid, *(np.where(units.regulates, end, units.q) for end in (units.q_min, units.q_max)))
    for name, ends in spec.q_mvar.items():
        with naming(f"system.limits.q_mvar.{name}"):
            require(grid.holds_voltage[grid.bus(name)], "no generator regulates this bus")
            mvar[grid.bus(name)] = np.array(band(ends)) / grid.base_mva
    return np.where(grid.holds_voltage[:, None], mvar, UNLIMITED)


def tighter(grid: Grid, buses: Flags, of_mon: Floats, other: ArrayLike) -> Floats:
    """At some buses, what a mon file's voltage ranges [N, 2], NaN where it has none, share with others."""
    ranges = np.broadcast_to(other, of_mon.shape)
    low, high = np.fmax(of_mon[:, 0], ranges[:, 0]), np.fmin(of_mon[:, 1], ranges[:, 1])
    apart = np.flatnonzero(buses & (low > high)).tolist()
    require(not apart, f"it shares no voltage with the range of system.mon at bus {list_buses(grid, apart)}")
    return np.column_stack([low, high])[buses]


def _own_voltages(grid: Grid, spec: LimitsSpec) -> Floats:
    v = np.stack([grid.buses.v_min, grid.buses.v_max], axis=1)
    if spec.v_pu is not None:
        with naming("system.limits.v_pu"):
            v[:] = band(spec.v_pu)
    return v


def _voltages(
    grid: Grid, spec: LimitsSpec, mon: Monitored, watched: Flags, holds: Flags, controls: Sequence[Control]
) -> tuple[Floats, Flags]:
    """Each bus's range before the fault, and whether it is checked."""
    v, in_mon = _own_voltages(grid, spec), ~np.isnan(mon.v[:, 0])
    with naming("system.limits.v_pu"):
        v[in_mon] = tighter(grid, in_mon, mon.v, v)
    # Where the study says nothing of voltages, the mon file says which buses matter.
    mon_decides = in_mon.any() and spec.v_pu is None and not _picks(spec)
    return v, (in_mon if mon_decides else in_mon | watched) & ~(holds & _stays(grid, v, controls))


def _stays(grid: Grid, v: Floats, controls: Sequence[Control]) -> Flags:
    """A set point that cannot leave its band needs no check, and on its edge would always seem to bind."""
    units, (least, most) = grid.generators, set_point_ranges(grid, controls).T
    local = ~np.isin(np.arange(len(v)), units.bus[units.regulated_bus != units.bus])
    return local & (v[:, 0] <= least) & (most <= v[:, 1])


def at_the_cases_set_points(grid: Grid, limits: Limits) -> Limits:
    """Without the checks that only a set point's control called for."""
    v, holds = np.zeros((len(grid.buses), 2)), grid.holds_voltage
    v[limits.v_buses] = limits.v
    if limits.switching is not None:
        holds = holds & np.isinf(limits.switching).all(axis=1)
    kept = ~(holds & _stays(grid, v, ()))[limits.v_buses]
    return replace(limits, v_buses=limits.v_buses[kept], v=limits.v[kept])


def _currents(
    grid: Grid, spec: LimitsSpec, rating: str, mon: Monitored, watched: Flags
) -> tuple[Floats, Floats]:
    """Every branch's normal and emergency rating. One without the rating asked for keeps the one before."""
    branches = grid.branches
    rated = np.isin(np.arange(len(branches)), list(mon.branches))
    if spec.current_pu is None and (_picks(spec) or not mon.lists_branches):
        rated |= watched[branches.from_bus] | watched[branches.to_bus]
    normal = np.where(rated, branches.rating, np.inf)
    for key, given in (("current_pu", spec.current_pu or {}), ("ratings_pu", spec.ratings_pu)):
        for branch, limit in _by_branch(grid, key, given).items():
            normal[branch], rated[branch] = limit, False
    emergency = normal.copy()
    for higher in (branches.rating_b, branches.rating_c)[: RATINGS.index(rating)]:
        emergency = np.where(rated & (higher > 0), higher, emergency)
    for branch, limit in _by_branch(grid, "emergency_pu", spec.emergency_pu).items():
        emergency[branch] = limit
    return normal, emergency


def _by_branch(grid: Grid, key: str, given: dict[str, float]) -> dict[int, float]:
    """Of a branch that is named both ways, the lower."""
    limits: dict[int, float] = {}
    for name, limit in given.items():
        with naming(f"system.limits.{key}.{name}"):
            require(limit > 0, f"must be above 0, not {limit}")
            branch = grid.branch(name)[0]
        limits[branch] = min(limit, limits.get(branch, np.inf))
    return limits


def ratings_mw(given: Sequence[float], rating: str) -> tuple[float, float] | None:
    """Before the fault and after the outage, from a mon file's A, B and C. A rating of 0 is none."""
    usable = [*filter(None, given[: RATINGS.index(rating) + 1])]
    return (usable[0], usable[-1]) if usable else None


def _interface_mw(mon: Monitored, rating: str) -> dict[str, tuple[float, float]]:
    return {name: own for name, given in mon.ratings_mw.items() if (own := ratings_mw(given, rating))}


def rating_notices(
    grid: Grid, spec: LimitsSpec, rating: str, limits: Limits, controls: Sequence[Control] = ()
) -> list[str]:
    mon, notices = limits.mon, switching_notices(grid, spec, limits.mvar)

    def names(branches: ArrayLike) -> str:
        return listed([*map(grid.branch_name, np.asarray(branches).tolist())])

    if unrated := sorted(mon.branches - set(limits.monitored.tolist())):
        notices.append(f"Monitored, but with no rating and so NOT checked: branch {names(unrated)}")
    if rating != "A" and len(same := limits.monitored[limits.emergency == limits.current]):
        notices.append(
            f"With no rating {rating} beyond the normal one, which so holds after the outage too: "
            f"branch {names(same)}"
        )
    own = _own_voltages(grid, spec)
    wider = (mon.v[:, 0] < own[:, 0]) | (np.isfinite(mon.v[:, 1]) & (mon.v[:, 1] > own[:, 1]))
    if wider.any():
        source = "the case's own" if spec.v_pu is None else "system.limits.v_pu"
        notices.append(
            f"The mon file's voltage range is wider than {source}, which so holds before the fault at bus "
            f"{list_buses(grid, np.flatnonzero(wider).tolist())}"
        )
    has_mon = mon.lists_branches or np.isfinite(mon.v).any()
    without = build_limits(grid, spec, rating, controls=controls) if has_mon else limits
    if len(buses := np.setdiff1d(without.v_buses, limits.v_buses)):
        notices.append(
            f"Not in the mon file, and so NOT checked: the voltage at bus {list_buses(grid, buses.tolist())}"
        )
    unchecked, gated = np.setdiff1d(without.monitored, limits.monitored), list(mon.gate_currents)
    if len(branches := np.intersect1d(unchecked, gated)):
        notices.append(f"Monitored only in a flowgate, and NOT checked otherwise: branch {names(branches)}")
    if len(branches := np.setdiff1d(unchecked, gated)):
        notices.append(f"Not in the mon file, and so NOT checked: the rating of branch {names(branches)}")
    return notices
