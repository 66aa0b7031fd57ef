"""A first study of a case: the one that a planner would run, about a fault that the case survives."""

from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Flags, Ints
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.criteria.steady_only import without_swing
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.grid.lists.mon_file import read_mon
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.security.existing import Survey
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.build import UNMOVED, build_study, corridors_of
from ttc_gpu.study.controls import LEFT_OUT, MOST_CONTROLS
from ttc_gpu.study.dc_network import shift_factors
from ttc_gpu.study.settings import GeneratorsSpec, LimitsSpec, SystemSpec
from ttc_gpu.study.study import Study

MOST_TRIPS, MOST_ON_A_SIDE = 4, 3
DURATIONS_S = (0.1, 0.05)


@dataclass(frozen=True)
class Starter:
    keys: dict[str, Any]  # of a system file
    remarks: list[str]
    transfer: list[str]  # source= and sink= of one that loads the first corridor; empty if none is found
    notices: tuple[str, ...] = ()  # too long for a comment in the file


def _survives(study: Study, window_factor: float) -> Flags:
    """The case's own dispatch, under each fault, as existing_violations=allow judges it."""
    survey = Survey()
    with LongRun(replace(study, controls=(UNMOVED,)), BackendSpec("cpu"), window_factor) as long_run:
        survey.add(long_run)
    return ~np.isin(study.fault_names, [each.contingency for each in survey.left_out])


def starter_study(
    grid: Grid,
    corridors: pd.DataFrame,
    given: SystemSpec,
    dynamics: DynamicsSpec,
    criteria: CriteriaSpec,
    window_factor: float,
) -> Starter:
    """With model=detailed it falls back on classical."""
    if corridors.empty:
        raise InputError("every branch is radial, so there is no corridor to suggest")
    # The mon file's interfaces are the corridors that its user cares about.
    has_interfaces = bool(read_mon(given.mon, read_sub(given.sub, grid)).interfaces)
    chosen = (
        {} if has_interfaces else {name: ties for name, _, ties in corridors.head(2).itertuples(index=False)}
    )
    limits = LimitsSpec(mvar=given.limits.mvar)
    system = SystemSpec(
        grid.name,
        corridors=chosen,
        generators=GeneratorsSpec(most=MOST_CONTROLS),
        limits=limits,
        sharing="stored",
        sub=given.sub,
        mon=given.mon,
    )
    faults, remarks = _faults(grid, system), []
    if steady := dynamics.model == "steady":
        faults, criteria = _outages(grid, faults), without_swing(criteria)
    try:
        study = build_study(grid, system, FaultSpec(each=faults), criteria, dynamics)
    except InputError as obstacle:
        if dynamics.model != "detailed":
            raise
        remarks.append(f"The machines are CLASSICAL, as the detailed models cannot run: {obstacle}")
        dynamics = replace(dynamics, model="classical")
        study = build_study(grid, system, FaultSpec(each=faults), criteria, dynamics)
    survived = _survives(study, window_factor)
    if not survived.any():
        remarks.append("The case survives none of the faults tried, so a search may find nothing secure.")
    one = "outage" if steady else "fault"
    remarks.append(f"The study has one {one}. fault=n1_corridors, fault=n1 or fault=FILE.con runs a list.")
    keys: dict[str, Any] = {"model": dynamics.model, "criteria": "planning", "existing_violations": "allow"}
    keys |= {"limits": {"mvar": limits.mvar}} | ({"corridors": chosen} if chosen else {})
    fault = study.model.faults[int(survived.argmax())]
    keys["fault"] = next(each for each in faults if each.pop("name") == fault.name)
    if any(control.bend is not None for control in study.controls):
        keys["sharing"] = system.sharing
    if left_out := tuple(notice for notice in study.notices if notice.startswith(LEFT_OUT)):
        keys["generators"] = {"most": MOST_CONTROLS}
        remarks.append(
            f"A study has at most {MOST_CONTROLS:,} controls, so generators.most keeps the plants that move "
            "the corridors most. The others balance them."
        )
    return Starter(keys, remarks, _transfer(study), left_out)


def _faults(grid: Grid, system: SystemSpec) -> list[dict[str, Any]]:
    """On the corridors' ties, the harder first."""
    corridors = corridors_of(grid, system, read_mon(system.mon, read_sub(system.sub, grid)))
    ties = [
        (int(branch), bool(back))
        for each in corridors
        for branch, back in zip(each.branches, each.backwards, strict=True)
    ]
    ends = np.stack([grid.branches.from_bus, grid.branches.to_bus])
    meshed = [tie for tie in dict.fromkeys(ties) if not len(cut_off_buses(grid, [tie[0]]))][:MOST_TRIPS]
    places = [*((tie, [grid.branch_name(*tie)]) for tie in meshed), (ties[0], [])]
    return [
        {
            "name": str(n),
            "bus": grid.buses.ids[ends[int(back), branch]],
            "trip": trip,
            "duration_s": duration_s,
        }
        for n, (((branch, back), trip), duration_s) in enumerate(product(places, DURATIONS_S))
    ]


def _outages(grid: Grid, faults: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The ties that the faults open. If all are radial, the first branch that is not."""
    trips = list(dict.fromkeys(name for fault in faults for name in fault["trip"]))
    meshed = (grid.branch_name(n) for n in range(len(grid.branches)) if not len(cut_off_buses(grid, [n])))
    if not (trips := trips or [*islice(meshed, 1)]):
        raise InputError("every branch is radial, so there is no outage to suggest")
    return [{"name": str(n), "trip": [name]} for n, name in enumerate(trips)]


def _buses(study: Study, controls: Ints) -> list[str]:
    return [study.grid.buses.ids[study.grid.generators.bus[study.controls[n].targets[0]]] for n in controls]


def _transfer(study: Study) -> list[str]:
    """Between the areas that the first corridor joins, or else the plants that can load it most."""
    grid, first = study.grid, study.corridors[0]
    ends = np.stack([grid.branches.from_bus, grid.branches.to_bus])[:, first.branches]
    sides = [{grid.buses.areas[bus] for bus in own} for own in np.where(first.backwards, ends[::-1], ends)]
    if all(len(side) == 1 for side in sides) and sides[0] != sides[1]:
        return [f"{key}=area:{side.pop()}" for key, side in zip(("source", "sink"), sides, strict=True)]
    words, slopes = [], shift_factors(grid, [first], study.controls)[:, 0]
    for key, end in (("source", study.upper), ("sink", study.lower)):
        gain_mw = slopes * (end - study.base_dispatch)
        best = np.argsort(-gain_mw, kind="stable")[:MOST_ON_A_SIDE]
        if buses := _buses(study, best[gain_mw[best] > 1e-3]):
            words.append(f"{key}=[{','.join(buses)}]")
    return words if len(words) == 2 else []
