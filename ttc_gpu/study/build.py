"""From what the user wrote to a Study. Every refusal names its config key."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite

import numpy as np

from ttc_gpu.engine import Excitation, Fault, Model
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.grid.validate import list_buses, validate
from ttc_gpu.study.spec import ControlSpec, CriteriaSpec, ExcitationSpec, FaultSpec, LimitsSpec, SystemSpec
from ttc_gpu.study.study import Control, Corridor, Limits, Study

CONTROL_KINDS = ("generator_mw", "load_scale", "capacitor_banks")
LONGEST_WINDOW_S = 600.0


@contextmanager
def _key(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise InputError(cause)


def _positive(key: str, value: float) -> None:
    _require(isfinite(value) and value > 0, f"{key}: must be a number above 0, not {value}")


def build_study(grid: Grid, system: SystemSpec, fault: FaultSpec, criteria: CriteriaSpec) -> Study:
    if system.slack_bus is not None:
        with _key("system.slack_bus"):
            grid = replace(grid, slack=grid.bus(system.slack_bus))
            validate(grid)
    _require(len(grid.machines) >= 2, f"{system.case}: a study needs dynamic data for two machines or more")
    _require(system.corridors, "system.corridors: name at least one corridor")
    _require(system.controls, "system.controls: name at least one control")
    _check_criteria(criteria)
    model = Model(
        grid=grid,
        faults=(_fault(grid, fault, criteria.window_s),),
        excitation=_excitation(system.excitation),
        start_s=fault.start_s,
        end_s=criteria.window_s,
        dip_pu=criteria.dip_pu,
        stop_rad=float(np.radians(max(360.0, criteria.angle_deg))),
    )
    corridors = tuple(_corridor(grid, name, ties) for name, ties in system.corridors.items())
    controls = tuple(_control(grid, name, spec) for name, spec in system.controls.items())
    driven = [target for c in controls if c.kind == "generator_mw" for target in c.targets]
    _require(len(set(driven)) == len(driven), "system.controls: two controls set the same generator")
    return Study(system.name, model, controls, corridors, _limits(grid, system.limits), replace(criteria))


def _check_criteria(criteria: CriteriaSpec) -> None:
    for name in ("window_s", "angle_deg", "dip_pu", "dip_s", "critical_s", "margin_k"):
        _positive(f"criteria.{name}", getattr(criteria, name))
    _require(criteria.window_s <= LONGEST_WINDOW_S, f"criteria.window_s: at most {LONGEST_WINDOW_S:g}")
    _require(
        criteria.voltage in ("dip", "margin"),
        f"criteria.voltage: must be dip or margin, not {criteria.voltage!r}",
    )


def _excitation(spec: ExcitationSpec) -> Excitation:
    with _key("system.excitation"):
        _require(isfinite(spec.gain) and spec.gain >= 0, f"gain must be 0 or more, not {spec.gain}")
        _band([spec.e_min, spec.e_max])
    return Excitation(spec.gain, spec.e_min, spec.e_max)


def _fault(grid: Grid, spec: FaultSpec, window_s: float) -> Fault:
    _positive("fault.x_pu", spec.x_pu)
    _require(spec.start_s >= 0, f"fault.start_s: must be 0 or more, not {spec.start_s}")
    _require(spec.duration_s >= 0, f"fault.duration_s: must be 0 or more, not {spec.duration_s}")
    _require(
        spec.start_s + spec.duration_s < window_s,
        f"fault.duration_s: the fault must clear before the window ends at {window_s:g} s",
    )
    _require((spec.bus is None) != (spec.line is None), "fault: give either bus or line")
    with _key("fault.trip"):
        trip = tuple(sorted({grid.branch(name)[0] for name in spec.trip}))
        lost = cut_off_buses(grid, trip).tolist()
        _require(not lost, f"opening {', '.join(spec.trip)} islands bus {list_buses(grid, lost)}")
    tripping = f", trip {' '.join(spec.trip)}" if trip else ""
    fault = Fault(f"bus {spec.bus}{tripping}", spec.x_pu, spec.duration_s, trip)
    if spec.line is None:
        with _key("fault.bus"):
            return replace(fault, bus=grid.bus(spec.bus))
    with _key("fault.line"):
        branch, backwards = grid.branch(spec.line)
    _require(0 <= spec.fraction <= 1, f"fault.fraction: must be from 0 to 1, not {spec.fraction}")
    fault = replace(fault, name=f"{spec.fraction:.0%} along {spec.line}{tripping}")
    fraction = 1 - spec.fraction if backwards else spec.fraction
    if fraction in (0, 1):
        ends = grid.branches.to_bus if fraction else grid.branches.from_bus
        return replace(fault, bus=int(ends[branch]))
    return replace(fault, branch=branch, fraction=fraction)


def _corridor(grid: Grid, name: str, ties: Sequence[str]) -> Corridor:
    with _key(f"system.corridors.{name}"):
        _require(ties, "list at least one tie, such as 16-15")
        branches, backwards = zip(*(grid.branch(tie) for tie in ties), strict=True)
        _require(len(set(branches)) == len(branches), "a tie is listed twice")
    return Corridor(name, np.array(branches), np.array(backwards))


def _band(band: Sequence[float]) -> list[float]:
    _require(len(band) == 2 and not np.isnan(band).any(), f"expected [low, high], not {list(band)}")
    _require(band[0] <= band[1], f"the bounds are reversed: {band[0]:g} is above {band[1]:g}")
    return list(band)


def _control(grid: Grid, name: str, spec: ControlSpec) -> Control:
    with _key(f"system.controls.{name}"):
        _require(spec.kind in CONTROL_KINDS, f"unknown kind {spec.kind!r}{nearest(spec.kind, CONTROL_KINDS)}")
        _require(np.isfinite(_band([spec.min, spec.max])).all(), "min and max must be finite")
        named = spec.buses if spec.bus is None else [spec.bus, *spec.buses]
        _require(named, "name its bus, or buses")
        targets = np.unique([grid.bus(bus) for bus in named])
        per_unit = np.ones(len(targets))
        if spec.kind == "generator_mw":
            _require(grid.slack not in targets, "the slack balances the grid, so its MW cannot be a control")
            idle = np.setdiff1d(targets, grid.generators.bus).tolist()
            _require(not idle, f"no generator in service at bus {list_buses(grid, idle)}")
            targets = np.flatnonzero(np.isin(grid.generators.bus, targets))
            rating = grid.generators.rating[targets]
            per_unit = rating / rating.sum() / grid.base_mva
        elif spec.kind == "capacitor_banks":
            _require(spec.min % 1 == 0 and spec.max % 1 == 0, "min and max must be whole numbers of banks")
            if not spec.unit_mvar or not isfinite(spec.unit_mvar):
                raise InputError("give unit_mvar, the size of one bank")
            per_unit *= spec.unit_mvar / grid.base_mva
    return Control(name, spec.kind, spec.min, spec.max, targets, per_unit)


def _limits(grid: Grid, spec: LimitsSpec) -> Limits:
    generators, buses, base = grid.generators, grid.buses, grid.base_mva

    def at_buses(*columns: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(generators.bus, column, len(buses)) for column in columns], axis=1)

    slack_p = at_buses(generators.p_min, generators.p_max)[grid.slack]
    if spec.slack_mw is not None:
        with _key("system.limits.slack_mw"):
            slack_p = np.array(_band(spec.slack_mw)) / base

    ranges = (
        np.where(generators.regulates, end, generators.q) for end in (generators.q_min, generators.q_max)
    )
    q = at_buses(*ranges)
    for name, band in spec.q_mvar.items():
        with _key(f"system.limits.q_mvar.{name}"):
            _require(grid.holds_voltage[grid.bus(name)], "no generator regulates this bus")
            q[grid.bus(name)] = np.array(_band(band)) / base

    v = np.stack([buses.v_min, buses.v_max], axis=1)
    if spec.v_pu is not None:
        with _key("system.limits.v_pu"):
            v[:] = _band(spec.v_pu)
    # A set point inside its band stays there, and one on the band's edge would always seem to bind.
    v_set = np.ones(len(buses))
    v_set[generators.bus[generators.regulates]] = generators.v_set[generators.regulates]
    v_buses = np.flatnonzero(~(grid.holds_voltage & (v[:, 0] <= v_set) & (v_set <= v[:, 1])))

    current = (
        np.array(grid.branches.rating) if spec.current_pu is None else np.full(len(grid.branches), np.inf)
    )
    for name, limit in (spec.current_pu or {}).items():
        with _key(f"system.limits.current_pu.{name}"):
            _require(limit > 0, f"must be above 0, not {limit}")
            current[grid.branch(name)[0]] = limit

    q_buses, monitored = np.flatnonzero(grid.holds_voltage), np.flatnonzero(np.isfinite(current))
    return Limits(slack_p, q_buses, q[q_buses], v_buses, v[v_buses], monitored, current[monitored])
