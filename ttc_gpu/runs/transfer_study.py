"""What task=transfer runs: a study or a bare case, with the transfer as its one control."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.config import RunConfig
from ttc_gpu.contingency.keys import is_nothing
from ttc_gpu.engine import Solution
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.grid.lists.mon_file import read_mon
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.runs.existing import with_existing
from ttc_gpu.runs.resolve import as_solved, grid_of, strict_study
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.sides import side_of, ties_between
from ttc_gpu.study.study import Study
from ttc_gpu.study.transfer_path import along
from ttc_gpu.validation import require

NOTABLE_MW = 0.5


@dataclass(frozen=True, eq=False)
class Transfer:
    study: Study
    source: str
    sink: str
    sink_by: str
    path_ends_at: str
    base_mw: float  # under way in the case
    has_ties: bool  # between source and sink
    meters: Meters  # on those, or else on all that leave the source

    def ttc_mw(self, both: Solution) -> float:
        """From the power flows with no transfer added, and at the limit."""
        before_mw, tested_mw = self.meters.active_power(both).sum(axis=1) * self.study.grid.base_mva
        total_mw = self.base_mw + tested_mw - before_mw
        return float(min(total_mw, tested_mw) if self.has_ties else total_mw)


def transfer_of(config: RunConfig) -> Transfer:
    transfer = strict_transfer(config)
    return replace(transfer, study=with_existing(config, transfer.study, strict_transfer_study))


def strict_transfer_study(config: RunConfig) -> Study:
    return strict_transfer(config).study


def strict_transfer(config: RunConfig) -> Transfer:
    grid = grid_of(config)
    config, notices = as_solved(config, grid)
    system, spec = config.system, config.transfer
    for key in ("base_mw", "commitments_mw"):
        require(np.isfinite(getattr(spec, key) or 0), f"transfer.{key}: must be a finite number")
    subsystems = read_sub(system.sub, grid)
    source, sink = side_of("source", config.source, subsystems), side_of("sink", config.sink, subsystems)
    if not (system.corridors or read_mon(system.mon, subsystems).interfaces):
        branches, backwards = (each.tolist() for each in ties_between(grid, source.buses, ~source.buses))
        system = replace(system, corridors={"out_of_source": [*map(grid.branch_name, branches, backwards)]})
        require(system.corridors["out_of_source"], "source: it holds the whole grid")
    if is_nothing(config.fault):
        config, notices = (
            replace(config, fault=replace(config.fault, n1="all")),
            [*notices, "No fault is named, so the list is N-1"],
        )
    study = strict_study(replace(config, system=system), searched=False)

    grid, base = study.grid, solve_base_case(study.grid, study.limits.switching)
    study, sink_by, ends_at = along(
        replace(study, notices=(*study.notices, *notices)), source, sink, spec, base
    )
    ties = ties_between(grid, source.buses, sink.buses)
    base_mw = float(Meters(grid, *ties).active_power(base).sum() * grid.base_mva)
    has_ties = bool(len(ties[0]))
    meters = Meters(grid, *(ties if has_ties else ties_between(grid, source.buses, ~source.buses)))
    if has_ties and spec.base_mw is not None and abs(spec.base_mw - base_mw) >= NOTABLE_MW:
        notice = (
            f"transfer.base_mw is {spec.base_mw:,.1f}, but the ties carry {base_mw:,.1f} MW in the case. "
            "TTC is never more than they carry at the limit"
        )
        study = replace(study, notices=(*study.notices, notice))
    base_mw = base_mw if spec.base_mw is None else spec.base_mw
    (control,) = study.controls
    assert control.path
    study = replace(study, controls=(replace(control, path=replace(control.path, base_mw=base_mw)),))
    return Transfer(study, source.name, sink.name, sink_by, ends_at, base_mw, has_ties, meters)
