"""A study resolved against its grid: indices and per unit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, SparseRows
from ttc_gpu.engine import Cases, Model
from ttc_gpu.engine.network.admittance import scheduled_voltages
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.mon_file import Monitored
from ttc_gpu.study.balance import DistributedSlack
from ttc_gpu.study.existing import Excluded, Existing
from ttc_gpu.validation import positive, require

LONGEST_WINDOW_S = 600.0


@dataclass(frozen=True, eq=False)
class TransferPath:
    """The dispatch at each of K transfers. Between them it is linear."""

    mw: Floats  # [K], rising from 0
    gen_p: Floats  # [K, G]
    load_scale: Floats  # [K, N]
    base_mw: float = 0.0  # the transfer under way in the case

    def total_mw(self, added_mw: Any) -> Any:
        """Of which a margin is a share. A counterflow would shrink that to nothing, so it counts as 0."""
        return max(self.base_mw, 0) + added_mw

    def at(self, mw: Floats) -> tuple[Floats, Floats]:
        after = np.searchsorted(self.mw, mw).clip(1, len(self.mw) - 1)
        share = ((mw - self.mw[after - 1]) / np.diff(self.mw)[after - 1])[:, None]
        gen_p, scale = (
            own[after - 1] + share * (own[after] - own[after - 1]) for own in (self.gen_p, self.load_scale)
        )
        return gen_p, scale


@dataclass(frozen=True, eq=False)
class Control:
    name: str
    kind: str  # generator_mw, load_scale, capacitor_banks or voltage_pu
    lower: float
    upper: float
    targets: Ints  # generators for generator_mw, else buses
    per_unit: Floats  # what one unit of the control gives each target
    offset: Floats  # and what each has at 0
    bend_at: float = 0.0
    bend: Floats | None = None  # what `per_unit` gains above `bend_at`
    path: TransferPath | None = None  # of the kind transfer


@dataclass(frozen=True, eq=False)
class Corridor:
    name: str
    branches: Ints
    backwards: Flags  # measured at the branch's to bus


@dataclass(frozen=True, eq=False)
class Limits:
    """Bands are [..., 2]: low and high."""

    slack_p: Floats
    q_buses: Ints  # that hold their voltage whatever it takes, so that their Mvar are checked
    q: Floats
    v_buses: Ints
    v: Floats
    monitored: Ints  # branches
    current: Floats
    emergency: Floats  # their ratings after the outage
    mvar: Floats  # [N, 2], of every plant that regulates; infinite elsewhere
    switching: Floats | None  # the same, of those that stop holding their voltage there before the fault
    watched: Flags  # [N]: the areas and buses picked
    load_buses: Ints  # those of them with load
    interface_mw: dict[str, tuple[float, float]]  # ratings before the fault and after the outage
    mon: Monitored


@dataclass
class Criteria:
    """The `criteria` config group, as far as a study needs it. criteria/ adds each criterion's keys."""

    window_s: float = 5.0  # the simulation ends here

    def validate(self) -> None:
        positive("criteria.window_s", self.window_s)
        require(self.window_s <= LONGEST_WINDOW_S, f"criteria.window_s: at most {LONGEST_WINDOW_S:g}")

    def watch(self, model: Model, limits: Limits) -> Model:
        """The model, with what the engines must monitor."""
        return model

    def notices(self, study: "Study") -> list[str]:
        return []

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    model: Model
    controls: tuple[Control, ...]
    corridors: tuple[Corridor, ...]
    limits: Limits
    criteria: Criteria
    notices: tuple[str, ...] = ()  # what was simplified, ignored or set aside
    balance: DistributedSlack | None = None  # None: the slack takes the imbalance and the losses
    existing: Existing | None = None  # under existing_violations=allow
    excluded: Excluded = field(default_factory=Excluded)
    range_limits: tuple[int, ...] = ()  # those of its devices' limits at which a unit's MW range ends
    must_hold: bool = False  # a pass counts only once the long run confirms it
    upgrades: str = ""  # `system.upgrades`, in words

    @property
    def grid(self) -> Grid:
        return self.model.grid

    @property
    def control_names(self) -> list[str]:
        return [control.name for control in self.controls]

    @property
    def corridor_names(self) -> list[str]:
        return [corridor.name for corridor in self.corridors]

    @cached_property
    def fault_names(self) -> list[str]:
        return [fault.name for fault in self.model.faults]

    @property
    def flow_columns(self) -> list[str]:
        return [f"{corridor.name}_mw" for corridor in self.corridors]

    @cached_property
    def lower(self) -> Floats:
        return np.array([control.lower for control in self.controls], dtype=float)

    @cached_property
    def upper(self) -> Floats:
        return np.array([control.upper for control in self.controls], dtype=float)

    @cached_property
    def span(self) -> Floats:
        """Each control's range, or 1 for a fixed control, so that it can divide."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1.0)

    @cached_property
    def integers(self) -> Flags:
        return np.array([control.kind == "capacitor_banks" for control in self.controls])

    @cached_property
    def case_dispatch(self) -> Floats:
        """The controls' values in the case, which may be outside their ranges."""
        stored = {
            "generator_mw": self.grid.generators.p * self.grid.base_mva,
            "voltage_pu": scheduled_voltages(self.grid),
        }
        values = [
            stored[c.kind][c.targets].sum() if c.kind in stored else c.kind == "load_scale"
            for c in self.controls
        ]
        return np.array(values, dtype=float)

    @cached_property
    def base_dispatch(self) -> Floats:
        """The case's own, as near as the bounds allow."""
        return np.clip(self.case_dispatch, self.lower, self.upper)

    @cached_property
    def dead_buses(self) -> SparseRows:
        """[faults, N]: the buses that each contingency leaves without supply, which are not judged."""
        dead = (dict.fromkeys(fault.dead_buses, True) for fault in self.model.faults)
        return SparseRows(np.zeros(len(self.grid.buses), dtype=bool), dead)

    def shifted_mw(self, x: Floats) -> Floats:
        """Of each dispatch from the case's own: the transfer, or the larger of its rises and falls."""
        change = (x - self.case_dispatch) * self.mw_per_unit
        return np.maximum(change.clip(0).sum(axis=1), -change.clip(max=0).sum(axis=1))

    @cached_property
    def mw_per_unit(self) -> Floats:
        """What one unit of each control adds to generation less load; of a transfer, what it shifts."""
        load_mw = self.grid.buses.load_p * self.grid.base_mva
        without_mw = ("capacitor_banks", "voltage_pu")
        return np.array(
            [
                -load_mw[c.targets].sum() if c.kind == "load_scale" else c.kind not in without_mw
                for c in self.controls
            ],
            dtype=float,
        )

    def with_window(self, window_s: float) -> "Study":
        model, criteria = replace(self.model, end_s=window_s), replace(self.criteria, window_s=window_s)
        return replace(self, model=model, criteria=criteria)

    def with_longer_faults(self, extra_s: float) -> "Study":
        faults = tuple(fault.lasting(fault.duration_s + extra_s) for fault in self.model.faults)
        return self.with_spare_in(replace(self.model, faults=faults))

    def with_spare_in(self, model: Model) -> "Study":
        """On a model that is a little harder than its own."""
        return replace(self, model=model, existing=self.existing and replace(self.existing, has_spare=True))

    @cached_property
    def _has_set_points(self) -> bool:
        return any(control.kind == "voltage_pu" for control in self.controls)

    def cases(self, x: Floats) -> Cases:
        """The engine's rows for dispatches x [B, controls]."""
        cases = Cases.base(self.model, len(x))
        if self._has_set_points:
            cases = replace(cases, v_set=np.tile(scheduled_voltages(self.grid), (len(x), 1)))
        for control, column in zip(self.controls, x.T, strict=True):
            value = column[:, None] * control.per_unit
            if control.path:
                cases.gen_p[:], scale = control.path.at(column)
                for part in (cases.load_p, cases.load_q, cases.load_scale):
                    if part is not None:
                        part *= scale
            elif control.kind == "generator_mw":
                if control.bend is not None:
                    value += (column[:, None] - control.bend_at).clip(0) * control.bend
                cases.gen_p[:, control.targets] = value + control.offset
            elif control.kind == "load_scale":
                cases.load_p[:, control.targets] *= value
                cases.load_q[:, control.targets] *= value
                if cases.load_scale is not None:
                    cases.load_scale[:, control.targets] *= value
            elif control.kind == "voltage_pu":
                assert cases.v_set is not None
                cases.v_set[:, control.targets] = value
            else:
                cases.shunt_b[:, control.targets] += value
        return cases

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Latin hypercube dispatches; every bank count is equally likely."""
        rng = np.random.default_rng(seed)
        x = np.empty((count, len(self.controls)))
        for column, whole in enumerate(self.integers):
            unit = (rng.permutation(count) + rng.random(count)) / count
            lower, upper = self.lower[column], self.upper[column]
            x[:, column] = lower + (np.floor(unit * (upper - lower + 1)) if whole else unit * (upper - lower))
        return x
