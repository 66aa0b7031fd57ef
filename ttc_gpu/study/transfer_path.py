"""The dispatches along a transfer from a source to a sink, within the ranges of units and controls."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine import Solution
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import GENERATOR
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.balance import UnitOutputs, balance_notices, balance_of, outputs_of
from ttc_gpu.study.ratings import at_the_cases_set_points
from ttc_gpu.study.set_points import NOT_MOVED, set_point_notices
from ttc_gpu.study.settings import TransferSpec
from ttc_gpu.study.sides import Side
from ttc_gpu.study.study import Control, Study, TransferPath
from ttc_gpu.text import naming
from ttc_gpu.validation import require

CONTROL = "transfer"
MOST_LOAD = 1.0  # by which a sink's load may rise, as a share of itself


def _ramp(room: Floats, weight: Floats, rank: Floats | None) -> tuple[Floats, Floats]:
    """The totals [K] at which a unit runs out, and each unit's part [K, units] there."""
    if rank is None:
        able = (room > 0) & (weight > 0)
        parts = np.minimum(np.unique(np.r_[0, room[able] / weight[able]])[:, None] * weight, room)
    else:
        parts = room * (np.arange(len(room) + 1)[:, None] > np.argsort(np.argsort(rank, kind="stable")))
    totals, first = np.unique(parts.sum(axis=1), return_index=True)
    return totals, parts[first]


@dataclass(frozen=True, eq=False)
class _Cap:
    """A control of several units or loads, whose total has a range of its own."""

    name: str
    members: Ints
    down: float  # its room, in per unit
    up: float


def _ranges(study: Study, base: Solution) -> tuple[Floats, Floats, Floats, list[_Cap]]:
    """Each generator's output, floor and ceiling: a control's where it drives one alone, else the case's."""
    grid, outputs = study.grid, outputs_of(study.grid, study.limits.slack_p, base)
    p, low, high, caps = outputs.p, outputs.low.copy(), outputs.high.copy(), []
    for control in study.controls:
        if control.kind == "generator_mw":
            units, lower, upper = (
                control.targets,
                control.lower / grid.base_mva,
                control.upper / grid.base_mva,
            )
            if len(units) == 1:
                low[units], high[units] = lower, upper
            else:
                caps.append(
                    _Cap(control.name, units, max(p[units].sum() - lower, 0), max(upper - p[units].sum(), 0))
                )
    return p, low, high, caps


def _parts_at(totals: Floats, ramp: tuple[Floats, Floats]) -> Floats:
    return np.stack([np.interp(totals, ramp[0], part) for part in ramp[1].T], axis=1)


def _units(
    grid: Grid, side: Side, p: Floats, room: Floats, caps: list[_Cap], spec: TransferSpec, rises: bool
) -> tuple[Floats, Floats]:
    g = grid.generators
    room = room.clip(0) * side.movable_units(grid) * (np.array(g.kinds) == GENERATOR)
    rank = None if spec.order == "pro_rata" else _merit(grid, side, room, spec, rises)

    def ramp(room: Floats) -> tuple[Floats, Floats]:
        if side.shares is None:
            return _ramp(room, side.weights(room, p), rank)
        return _ramp(
            room, side.shares[g.bus] * room / np.maximum(np.bincount(g.bus, room)[g.bus], 1e-300), rank
        )

    for cap in caps:  # its units keep the room that they use, in their own order, until it runs out
        inside = np.isin(np.arange(len(g)), cap.members)
        room = np.where(
            inside, _parts_at(np.array([cap.up if rises else cap.down]), ramp(room * inside))[0], room
        )
    return ramp(room)


def _merit(grid: Grid, side: Side, room: Floats, spec: TransferSpec, rises: bool) -> Floats:
    if not spec.merit:
        return side.place[grid.generators.bus]
    rank = np.full(len(room), np.nan)
    with naming("transfer.merit"):
        for number, name in enumerate(spec.merit):
            rank[grid.units_at(name)] = number if rises else -number
        missing = [grid.generator_name(each) for each in np.flatnonzero(np.isnan(rank) & (room > 0)).tolist()]
        require(not missing, f"it must list every unit that can move; add {', '.join(missing)}")
    return rank


def _loads(study: Study, sink: Side, spec: TransferSpec, rises: bool = True) -> tuple[Floats, Floats]:
    load = study.grid.buses.load_p.clip(0) * sink.movable_loads()
    rise = np.full(len(load), MOST_LOAD if rises else 1.0)
    for control in study.controls:
        if control.kind == "load_scale":
            room = control.upper - 1 if rises else 1 - control.lower
            rise[control.targets] = np.minimum(rise[control.targets], max(room, 0))
    weight = load if sink.shares is None else sink.shares
    return _ramp(rise * load, weight, None if spec.order == "pro_rata" else sink.place)


def _leaves_range_at(cap: _Cap, knots: Floats, moved: Floats) -> float:
    """The transfer at which a control with units on both sides comes to an end of its range."""
    net = moved[:, cap.members].sum(axis=1)
    for n in np.flatnonzero((net > cap.up + 1e-9) | (net < -cap.down - 1e-9))[:1]:
        end = cap.up if net[n] > 0 else -cap.down
        return float(knots[n - 1] + (end - net[n - 1]) / (net[n] - net[n - 1]) * (knots[n] - knots[n - 1]))
    return np.inf


def _outside_ranges(study: Study) -> list[str]:
    outside = ~np.isclose(study.case_dispatch, study.base_dispatch)
    names = [name for name, is_outside in zip(study.control_names, outside, strict=True) if is_outside]
    start_words = "A transfer starts from the case's own dispatch, which is outside the range of control"
    return [f"{start_words} {', '.join(names)}"] if names else []


def along(
    study: Study, source: Side, sink: Side, spec: TransferSpec, base: Solution
) -> tuple[Study, str, str]:
    """The study with the added MW as its one control, how the sink takes them, and what ends the path."""
    require(
        spec.order in ("pro_rata", "merit"), f"transfer.order: must be pro_rata or merit, not {spec.order!r}"
    )
    require(
        spec.sink_by in ("auto", "generation", "load"),
        f"transfer.sink_by: must be auto, generation or load, not {spec.sink_by!r}",
    )
    require(spec.order == "merit" or not spec.merit, "transfer.merit: give transfer.order=merit too")
    grid, both = study.grid, np.flatnonzero(source.buses & sink.buses).tolist()
    require(not both, f"source and sink: both hold bus {list_buses(grid, both)}")
    require(
        spec.sink_by in ("auto", sink.moves) or not sink.moves,
        f"transfer.sink_by: the SCALE of {sink.name} moves {sink.moves}",
    )
    spec, sheds = replace(spec, sink_by=sink.moves or spec.sink_by), source.moves == "load"
    p, low, high, caps = _ranges(study, base)
    # What one side of such a control gives, its other may take.
    shared = [
        cap
        for cap in caps
        if spec.sink_by != "load"
        and not sheds
        and all(side.buses[grid.generators.bus[cap.members]].any() for side in (source, sink))
    ]
    one_sided = [cap for cap in caps if cap not in shared]
    if sheds:
        raised = _loads(study, source, spec, rises=False)
        require(raised[0][-1] > 0, f"source: no load in {source.name} has room to fall")
    else:
        raised = _units(grid, source, p, high - p, one_sided, spec, rises=True)
        require(raised[0][-1] > 0, f"source: no generator in {source.name} has room to rise")
    lowered = _units(grid, sink, p, p - low, one_sided, spec, rises=False)
    by = spec.sink_by if spec.sink_by != "auto" else "generation" if lowered[0][-1] > 0 else "load"
    lowered = _loads(study, sink, spec) if by == "load" else lowered
    lacking = "load with room to rise" if by == "load" else "generator with room to fall"
    require(lowered[0][-1] > 0, f"sink: {sink.name} has no {lacking}")
    ends = {
        "the source's room": raised[0][-1],
        "the sink's room": lowered[0][-1],
        "transfer.max_mw": (spec.max_mw or np.inf) / grid.base_mva,
    }

    def path_to(end: float) -> TransferPath:
        knots = np.unique(np.r_[raised[0], lowered[0]].clip(max=end).round(9))
        up, down, load = _parts_at(knots, raised), _parts_at(knots, lowered), grid.buses.load_p
        gen_p, more = np.tile(grid.generators.p, (len(knots), 1)), np.zeros((len(knots), len(load)))
        gen_p, more = (gen_p, more - up) if sheds else (gen_p + up, more)
        gen_p, more = (gen_p, more + down) if by == "load" else (gen_p - down, more)
        return TransferPath(knots * grid.base_mva, gen_p, 1 + more / np.where(load > 0, load, 1))

    whole = path_to(min(ends.values()))
    for cap in shared:
        moved = whole.gen_p - grid.generators.p
        ends[f"the range of control {cap.name}"] = _leaves_range_at(cap, whole.mw / grid.base_mva, moved)
    cause = min(ends, key=ends.__getitem__)
    require(ends[cause] > 1e-9, f"source and sink: {cause} allows no transfer between them")
    path, nothing = path_to(ends[cause]), np.zeros(0)
    control = Control(
        CONTROL, CONTROL, 0.0, float(path.mw[-1]), nothing.astype(np.int64), nothing, nothing, path=path
    )
    notices = [*study.notices, *_outside_ranges(study)]
    if any(each.kind == "voltage_pu" for each in study.controls):
        of_controls = set_point_notices(grid, study.controls)
        notices = [*(each for each in notices if each not in of_controls), NOT_MOVED]
        study = replace(study, limits=at_the_cases_set_points(grid, study.limits))
    if study.balance:  # the losses fall on every unit but those whose control has a range for their total
        outputs = UnitOutputs(p, np.minimum(low, p), np.maximum(high, p))
        balance = balance_of(grid, outputs, [unit for cap in caps for unit in cap.members.tolist()])
        notices = [each for each in notices if each not in balance_notices(grid, study.balance)]
        study, notices = replace(study, balance=balance), notices + balance_notices(grid, balance)
    return replace(study, controls=(control,), notices=tuple(notices)), by, cause
