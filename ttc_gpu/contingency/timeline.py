"""From a list of timed events to the stages that an engine runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from ttc_gpu.engine.contingency import Contingency, ShortCircuit, Stage
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import faulted_two_port, open_ended, two_ports
from ttc_gpu.grid.lists.adjustments import Adjustments
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.validation import require

End = tuple[int, int]  # a branch, and 0 for its from end or 1 for its to end
MOST_STAGES = 24
MAIN = 0


@dataclass(frozen=True)
class Switching:
    """Branches close, and then open. Generators, loads and buses are lost for good."""

    opens: Sequence[End] = ()
    closes: Sequence[int] = ()
    generators: Sequence[int] = ()
    loads: Sequence[int] = ()
    buses: Sequence[int] = ()
    adjustments: Adjustments | None = None  # a con file's, which last too


@dataclass(frozen=True)
class Event:
    """Of events at one time, the earlier in the list acts first."""

    at_s: float
    switching: Switching = field(default_factory=Switching)
    short: ShortCircuit | None = None  # at a fraction of 0 or 1, on the branch's side of that breaker
    source: int = MAIN  # of that short circuit; else the number of its entry in `events`
    clears: Sequence[int] = ()  # the short circuits of these sources go out first


def both_ends(branches: Sequence[int]) -> list[End]:
    return [(branch, end) for branch in branches for end in (0, 1)]


def bus_of(grid: Grid, end: End) -> int:
    return int((grid.branches.from_bus, grid.branches.to_bus)[end[1]][end[0]])


@dataclass
class _State:
    grid: Grid
    shorts: dict[int, ShortCircuit] = field(default_factory=dict)  # by source
    open_ends: set[End] = field(default_factory=set)
    generators: set[int] = field(default_factory=set)
    loads: set[int] = field(default_factory=set)
    buses: set[int] = field(default_factory=set)
    adjustments: Adjustments = field(default_factory=Adjustments)

    def apply(self, event: Event) -> None:
        grid, switching = self.grid, event.switching
        self.shorts = {source: short for source, short in self.shorts.items() if source not in event.clears}
        if event.short:
            self.shorts[event.source] = event.short
        for branch in switching.closes:
            require(
                self.open_ends & {*both_ends([branch])},
                f"{grid.branch_name(branch)} is closed while not open",
            )
        self.open_ends = (self.open_ends - {*both_ends(switching.closes)}) | {*switching.opens}
        self.generators |= {*switching.generators}
        self.loads |= {*switching.loads}
        self.buses |= {*switching.buses}
        self.adjustments = switching.adjustments or self.adjustments
        for bus in self.buses:
            self.open_ends |= {*both_ends(grid.branches_at[bus])}
            self.generators |= {*grid.generators_at[bus]}
            self.loads |= {bus} if grid.buses.load_p[bus] or grid.buses.load_q[bus] else set()

    def live_shorts(self) -> dict[int, ShortCircuit]:
        def is_fed(short: ShortCircuit) -> bool:
            if short.branch is None:
                return short.bus not in self.buses
            return not {*both_ends([short.branch])} <= self.open_ends

        return {source: short for source, short in self.shorts.items() if is_fed(short)}

    def stage(self, at_s: float) -> Stage:
        """A branch that is open at one end is open, and a shunt at the other."""
        grid, shorts, trip = (
            self.grid,
            self.live_shorts().values(),
            sorted({branch for branch, _ in self.open_ends}),
        )
        on_branch = {short.branch: short for short in shorts if short.branch is not None}
        require(
            len(on_branch) == sum(s.branch is not None for s in shorts),
            "a branch has two short circuits at once",
        )
        shunts, inside = [(short.bus, -1j / short.x_pu) for short in shorts if short.bus is not None], []
        for branch, end in (each for each in both_ends(trip) if each not in self.open_ends):
            shunts.append((bus_of(grid, (branch, end)), self._hanging(branch, end, on_branch.get(branch))))
        for branch, short in on_branch.items():
            if branch not in trip and short.fraction in (0, 1):
                shunts.append((bus_of(grid, (branch, int(short.fraction))), -1j / short.x_pu))
            elif branch not in trip:
                inside.append((branch, short.fraction, short.x_pu))
        lost = tuple(sorted(self.generators)), tuple(sorted(self.loads))
        own = self.adjustments
        return Stage(
            at_s,
            bool(shorts),
            tuple(trip),
            *lost,
            shunts=(*shunts, *own.shunts),
            inside=tuple(inside),
            close=tuple(filter(self._can_close, own.close)),
            changes=own.changes,
            dispatch=own.dispatch,
        )

    def _can_close(self, spare: int) -> bool:
        branches = with_spares(self.grid, [spare]).branches
        return not self.buses & {branches.from_bus[-1], branches.to_bus[-1]}

    def _hanging(self, branch: int, closed: int, short: ShortCircuit | None) -> complex:
        if short and 0 < short.fraction < 1:
            return open_ended(faulted_two_port(self.grid, branch, short.fraction, short.x_pu), closed)
        ports = two_ports(self.grid, slice(branch, branch + 1))[0]
        if short:
            ports[int(short.fraction), int(short.fraction)] -= 1j / short.x_pu
        return open_ended(ports, closed)


def _instant(event: Event) -> float:
    return round(event.at_s, 6)


def never_cleared(grid: Grid, events: Sequence[Event]) -> set[int]:
    """The sources of the short circuits that are still fed after the last event."""
    state = _State(grid)
    for event in sorted(events, key=_instant):
        state.apply(event)
    return set(state.live_shorts())


def _at_its_bus(grid: Grid, short: ShortCircuit) -> ShortCircuit:
    if short.branch is None or 0 < short.fraction < 1:
        return short
    return ShortCircuit(short.x_pu, bus_of(grid, (short.branch, int(short.fraction))))


def contingency_of(grid: Grid, events: Sequence[Event]) -> Contingency:
    state, stages = _State(grid), list[Stage]()
    for at_s, together in groupby(sorted(events, key=_instant), _instant):
        for event in together:
            state.apply(event)
        stages.append(state.stage(event.at_s if at_s else 0.0))
    require(len(stages) <= MOST_STAGES, f"more than the limit of {MOST_STAGES} switchings")
    require(not stages[-1].shorted, "a short circuit is never cleared")
    shorts = tuple(_at_its_bus(grid, event.short) for event in events if event.short)
    if not stages[0].shorted:
        # A short circuit that lasts no time keeps its stage, which a search for the clearing time lengthens.
        at_once = [_at_its_bus(grid, event.short) for event in events if event.short and not _instant(event)]
        stages.insert(0, Stage.struck(at_once[0]) if at_once else Stage(0.0))
    return Contingency("", stages=stages, short_circuits=shorts)
