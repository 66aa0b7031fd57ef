"""The setting `system.inverters`: a share of each machine picked becomes an inverter on the same bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine import Fault, Stage
from ttc_gpu.grid import Generators, Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.model import DetailedModels, DyrRecord
from ttc_gpu.grid.readers.andes_tables import label
from ttc_gpu.grid.readers.dyr import INFINITE_H_S
from ttc_gpu.models.library import built_in
from ttc_gpu.study.settings import InverterSpec
from ttc_gpu.study.study import Control
from ttc_gpu.text import naming, number
from ttc_gpu.validation import require

KINDS = ("following", "forming")
SUFFIX = "-INV"  # after the machine's ID
EXTENSIVE = ("p", "q", "p_min", "p_max", "q_min", "q_max", "rating")
IN_MW = "TRATE"  # a turbine's own rating, which does not follow MBASE


@dataclass(frozen=True, eq=False)
class InverterShare:
    """Faults and controls are built on the whole units, and then widened to their inverters."""

    whole: Grid
    spec: InverterSpec
    picked: Ints  # generators
    passed_over: Ints

    @classmethod
    def of(cls, grid: Grid, spec: InverterSpec) -> "InverterShare":
        g, machines = grid.generators, grid.machines
        with naming("system.inverters"):
            require(0 <= spec.share < 1, f"share must be from 0 to under 1, not {spec.share}")
            require(spec.kind in KINDS, f"kind must be following or forming, not {spec.kind!r}")
            named = [unit for name in spec.units for unit in grid.units_at(name)]
            asked = grid.pick(spec.areas, spec.buses)[g.bus] | (not (spec.areas or spec.buses or named))
            asked[named] = True
            finite = machines.h < INFINITE_H_S * g.rating[machines.generator] / 2
            machine = np.isin(np.arange(len(g)), machines.generator)
            able = np.isin(np.arange(len(g)), machines.generator[finite]) & (g.bus != grid.slack)
            able &= (g.p_max > 0) & (g.p >= 0) & (g.p_min >= 0)
            for unit in named:
                require(
                    able[unit], f"{grid.generator_name(unit)} is not a generating machine off the slack bus"
                )
            asked &= spec.share > 0
            require(
                not spec.share or (asked & able).any(), "no generating machine is picked, the slack aside"
            )
        return cls(grid, spec, np.flatnonzero(asked & able), np.flatnonzero(asked & machine & ~able))

    @property
    def inverters(self) -> Ints:
        """They come last, so no generator's index moves."""
        return len(self.whole.generators) + np.arange(len(self.picked))

    def grid(self) -> Grid:
        if not len(self.picked):
            return self.whole
        g, machines, share = self.whole.generators, self.whole.machines, self.spec.share
        left = np.ones(len(g))
        left[self.picked] = 1 - share
        columns: dict[str, Any] = {}
        for name in (field.name for field in fields(Generators)):
            column = getattr(g, name)
            if name in EXTENSIVE:
                columns[name] = np.r_[column * left, column[self.picked] * share]
            elif isinstance(column, tuple):
                columns[name] = (*column, *(column[n] + SUFFIX * (name == "units") for n in self.picked))
            else:
                columns[name] = np.r_[column, column[self.picked]]
        columns["step_up"][len(g) :], columns["step_up_tap"][len(g) :] = 0, 1
        own = left[machines.generator]
        return replace(
            self.whole,
            generators=Generators(**columns),
            machines=replace(machines, h=machines.h * own, d=machines.d * own, xd1=machines.xd1 / own),
            detailed=self.whole.detailed and _smaller(self.whole.detailed, left),
        )

    def fault(self, fault: Fault) -> Fault:
        """A unit that is lost takes its inverter along."""
        if not len(self.picked):
            return fault

        def with_inverters(units: tuple[int, ...]) -> tuple[int, ...]:
            return (*units, *self.inverters[np.isin(self.picked, units)].tolist())

        def widened(stage: Stage) -> Stage:
            changes = tuple(replace(each, units=with_inverters(each.units)) for each in stage.changes)
            return replace(stage, trip_generators=with_inverters(stage.trip_generators), changes=changes)

        return replace(fault, stages=tuple(map(widened, fault.stages)))

    def control(self, control: Control) -> Control:
        split = np.isin(control.targets, self.picked)
        if control.kind != "generator_mw" or not split.any():
            return control

        def parts(column: Floats) -> Floats:
            return np.r_[column * (1 - self.spec.share * split), column[split] * self.spec.share]

        targets = np.r_[control.targets, self.inverters[np.searchsorted(self.picked, control.targets[split])]]
        bend = None if control.bend is None else parts(control.bend)
        return replace(
            control,
            targets=targets,
            per_unit=parts(control.per_unit),
            offset=parts(control.offset),
            bend=bend,
        )

    def notices(self, detailed: bool) -> list[str]:
        if not len(self.picked):
            return []
        grid, share = self.whole, self.spec.share
        mw, total = share * grid.generators.p[self.picked].sum(), grid.generators.p.clip(0).sum()
        becomes = f"a grid-{self.spec.kind} inverter" if detailed else "a negative load in the swing"

        def names(generators: Ints) -> str:
            return listed([grid.generator_name(each) for each in generators])

        return [
            f"system.inverters: {100 * share:g}% of each of {len(self.picked)} machines is REPLACED by "
            f"{becomes}, "
            f"{mw * grid.base_mva:,.0f} MW in all ({mw / (total or 1):.1%} of the case's): "
            f"{names(self.picked)}"
        ] + [
            "system.inverters: left whole, as at the slack bus, an infinite bus, a condenser or a pump: "
            f"machine {names(self.passed_over)}"
        ] * bool(len(self.passed_over))


def _smaller(source: DetailedModels, left: Floats) -> DetailedModels:
    """Figures in per unit stay. Those in MW or MVA shrink with the machine."""
    factor = {key: float(own) for key, own in zip(source.generator_keys, left, strict=False) if own != 1}

    def record(old: DyrRecord) -> DyrRecord:
        names = built_in()[old.model].parameters.split() if old.model in built_in() else []
        if old.generator not in factor or IN_MW not in names or len(names) != len(old.values):
            return old
        values, at = list(old.values), names.index(IN_MW)
        values[at] = repr(number(values[at]) * factor[old.generator])
        return replace(old, values=tuple(values))

    return replace(source, records=tuple(map(record, source.records)), tables=_tables(source.tables, factor))


def _tables(
    tables: Mapping[str, Sequence[Mapping[str, Any]]], factor: Mapping[str, float]
) -> dict[str, list[Mapping[str, Any]]]:
    """An ANDES case gives each machine a base Sn, and may give a turbine its own Tn."""
    rows = [row for table in tables.values() for row in table]
    of_machine = {
        label(row.get("idx", "")): factor[label(row["gen"])]
        for row in rows
        if label(row.get("gen", "")) in factor
    }

    def smaller(row: Mapping[str, Any]) -> Mapping[str, Any]:
        for link, factors, base, default in (("gen", factor, "Sn", 100.0), ("syn", of_machine, "Tn", 0.0)):
            mva = number(str(row.get(base)))
            if (own := factors.get(label(row.get(link, "")))) and (mva := mva if mva == mva else default):
                return {**row, base: mva * own}
        return row

    return {name: [smaller(row) for row in table] for name, table in tables.items()}
