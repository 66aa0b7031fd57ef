"""Ratings that hold under some outages only: of a mon file's flowgates, and of branches that close."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.criteria.base import Column, Help, Scale, SteadyCriterion, When
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.mon_file import Flowgate
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.outage_meters import Crossing, carrying
from ttc_gpu.study.ratings import RATINGS, ratings_mw
from ttc_gpu.study.study import Study

Meter = Callable[[PowerFlow, Ints], Any]  # [B]: as large as what is rated, and with the power's phase


class Flowgates(SteadyCriterion):
    HELPED_BY = (Help.RATING,)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        # For each column: its meter, its rating, and the contingencies that it holds under
        self._checks: list[tuple[Meter, float, Flags]] = []
        self._unrated, self._unstudied = list[str](), list[str]()
        self._gates_in_mw = dict[int, str]()  # by column
        self._grid, faults = with_spares(study.grid), study.model.faults
        for gate in study.limits.mon.flowgates:
            under = np.array([gate.name in fault.flowgates or not gate.outage for fault in faults])
            when = When.OUTAGE if gate.outage else When.BEFORE
            if not under.any():
                self._unstudied.append(gate.name)
            if gate.ratings_mw:
                self._add_mw(gate, when, under)
            for each in () if gate.ratings_mw else gate.branches:
                assert each.branch is not None
                if each.in_service or gate.outage:
                    self._add_current("flowgate", f"{gate.name} on {each.name}", each.branch, when, under)
        for spare in sorted({branch for fault in faults for branch in fault.close}):
            where = self._grid.branch_name(spare)
            self._add_current("closed branch", where, spare, When.OUTAGE, np.ones(len(faults), dtype=bool))
        self.ratings = np.array([rating for _, rating, _ in self._checks])

    def _add_mw(self, gate: Flowgate, when: When, under: Flags) -> None:
        ties = [(each.branch, each.backwards) for each in gate.branches]
        crossing = Crossing(self.study.model, ties, under=under)
        if not (ratings := ratings_mw(gate.ratings_mw, self.study.criteria.outage.rating)):
            return self._unrated.append(f"flowgate {gate.name}")

        def meter(flow: PowerFlow, fault: Ints) -> Floats:
            return crossing.before(flow) if when is When.BEFORE else crossing.after(flow, fault)

        self._gates_in_mw[len(self._checks)] = gate.name
        self._checks.append((meter, ratings[when is When.OUTAGE] / self._grid.base_mva, under))
        return self.columns.append(Column("flowgate", f"{gate.name} {when.value}", when))

    def _add_current(self, check: str, where: str, branch: int, when: When, under: Flags) -> None:
        is_spare, branches = branch >= len(self.study.grid.branches), self._grid.branches
        if is_spare:
            higher = (branches.rating_b, branches.rating_c)[
                : RATINGS.index(self.study.criteria.outage.rating)
            ]
            rating = [branches.rating[branch], *(each[branch] for each in higher if each[branch] > 0)][-1]
        else:
            rating = self.study.limits.mon.gate_currents[branch][when is When.OUTAGE]
        if not np.isfinite(rating):
            return self._unrated.append(f"{check} {where}")
        meters = Meters(self._grid, np.array([branch] * 2), np.array([False, True]))

        def meter(flow: PowerFlow, fault: Ints) -> Complexes:
            current = meters.current(flow.intact if when is When.BEFORE else flow.outage)
            return np.abs(current).max(axis=1) * np.exp(-1j * np.angle(current[:, 0]))

        if when is When.OUTAGE:
            under = under & carrying(self.study.model, np.array([branch]), under)[np.arange(len(under))][:, 0]
        self._checks.append((meter, rating, under))
        return self.columns.append(
            Column(check, f"{where} {when.value}", when, branch=None if is_spare else branch)
        )

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        margins = np.full((len(x), len(self.columns)), np.inf)
        for n, (meter, rating, under) in enumerate(self._checks):
            rows = under[cases.fault] & (flow.outage.converged | (self.columns[n].when is When.BEFORE))
            if rows.any():
                margins[rows, n] = 1 - np.abs(meter(flow, cases.fault)[rows]) / rating
        return margins

    def directions(self, cases: Cases, flow: PowerFlow) -> Complexes:
        return np.column_stack([meter(flow, cases.fault) for meter, _, _ in self._checks]).astype(complex)

    def notices(self) -> list[str]:
        causes = {
            "With no rating, and so NOT checked:": self._unrated,
            "With an outage that is not studied, and so NOT checked: flowgate": self._unstudied,
        }
        return [f"{cause} {listed(names, len(names))}" for cause, names in causes.items() if names]

    def scale(self, index: int) -> Scale:
        size, branch = self._checks[index][1] * self._grid.base_mva, self.columns[index].branch
        if index in self._gates_in_mw:
            return Scale(size, "MW", self._gates_in_mw[index])
        return Scale(size, "MVA", "" if branch is None else self._grid.branch_name(branch))

    def requirements(self) -> list[tuple[When, str]]:
        words = {"flowgate": "flowgate ratings", "closed branch": "the ratings of the branches that close"}
        return [
            (when, words[check]) for when, check in dict.fromkeys((c.when, c.check) for c in self.columns)
        ]

    def fingerprint(self) -> dict[str, list[Any]]:
        own = [np.r_[rating, np.flatnonzero(under)] for _, rating, under in self._checks]
        return {"flowgates": own} if own else {}
