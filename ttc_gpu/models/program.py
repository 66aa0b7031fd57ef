"""All the devices of a grid as sweeps over a few flat memories. It is plain data, which any engine runs.

A step is: `drive` (the sources' currents), `couple` and the network until they agree, then `respond`
(measurements, the controls in the order of their roles, and the sources' own states).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.models.blocks import limit
from ttc_gpu.models.code import Sweep, Writer, reachable
from ttc_gpu.models.device import CONTROL_ROLES, Placed, Source
from ttc_gpu.models.graph import Node, lift, maximum
from ttc_gpu.models.sites import Sites
from ttc_gpu.models.tracing import Traced, trace
from ttc_gpu.models.variables import Writes, load

GIVEN = ("p", "q", "online")  # by the engine: the output at rest, and 1 or 0
RECORDED = ("delta", "speed", "efd", "pm")
OPTIONAL = ("vs",)  # 0 where no device sets it
NEVER_KEPT = ("load", "constant", "less", "less_equal", "equal", "logical_and", "logical_or", "logical_not")
CURRENT = ("source_re", "source_im")
SHUNT = ("shunt_re", "shunt_im")


@dataclass(frozen=True)
class Limit:
    device: int  # among the placed ones
    parameter: str  # empty for a limit that no parameter sets
    upper: bool
    name: str
    site: int = -1
    role: str = ""  # of its device


@dataclass(eq=False)
class Program:
    signals: tuple[str, ...]  # of each site; a signal's slot is site * len(signals) + its place here
    site_bus: Ints
    site_size: Floats
    admittance: Complexes  # [sites], on the system's base
    sourced: np.ndarray  # [sites]: a device drives it; any other is a negative load
    start: list[Sweep] = field(default_factory=list)
    drive: list[Sweep] = field(default_factory=list)
    couple: list[Sweep] = field(default_factory=list)  # as `drive`, for currents that depend on voltage
    respond: list[Sweep] = field(default_factory=list)
    states: list[str] = field(default_factory=list)  # their names, for messages
    state_site: list[int] = field(default_factory=list)
    held: int = 0
    limits: list[Limit] = field(default_factory=list)  # `start` stores each one's room in the space "slack"
    balances: list[str] = field(default_factory=list)  # and in "balance" what must be 0 at rest

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "state": len(self.states),
            "held": self.held,
            "signal": len(self.signals) * len(self.site_bus),
            "slack": len(self.limits),
            "balance": len(self.balances),
        }

    @property
    def coupled_buses(self) -> Ints:
        """Those whose voltages `couple` reads."""
        read = [
            sweep.indices[:, step[2]] // 2
            for sweep in self.couple
            for step in sweep.code
            if step[:2] == ("load", "bus")
        ]
        return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *read]))

    def slots(self, signal: str, sites: Ints | None = None) -> Ints:
        sites = np.arange(len(self.site_bus)) if sites is None else sites
        return sites * len(self.signals) + self.signals.index(signal)


def build_program(sites: Sites, placed: Sequence[Placed]) -> Program:
    by_model = defaultdict(list)
    for number, device in enumerate(placed):
        by_model[device.model].append(number)
    groups = [group for members in by_model.values() for group in trace(sites, placed, np.array(members))]
    sources = [group for group in groups if issubclass(group.model, Source)]
    controls = [group for role in CONTROL_ROLES for group in groups if group.model.role == role]
    _check_wiring(sites, placed, sources, controls)

    read = {pair for group in groups for pair in _reads(_running(group))}
    read_at_rest = {pair for group in groups for pair in _reads(_starting(group))}
    shunted = any(name in SHUNT for group in sources for _, name in group.initial_signals)
    names = sorted({name for name, _ in read | read_at_rest}.union(SHUNT * shunted) - {*GIVEN, *RECORDED})
    count = len(sites.bus)
    program = Program(
        (*GIVEN, *RECORDED, *names), sites.bus, sites.size, np.zeros(count, complex), np.zeros(count, bool)
    )
    parts = {
        group: _Part(program, group, [sites.label(placed[m]) for m in group.members]) for group in groups
    }

    for group in sources:
        program.admittance[group.sites] = group.admittance * sites.size[group.sites]
        program.sourced[group.sites] = True
    measuring, moving = [], []
    for group in sources:
        drive, measure, move = parts[group].source_sweeps(read)
        for sweep in drive:
            coupled = any(step[:2] == ("load", "bus") for step in sweep.code)
            (program.couple if coupled else program.drive).append(sweep)
        measuring += measure
        moving += move
    program.respond += [
        *measuring,
        *(sweep for group in controls for sweep in parts[group].control()),
        *moving,
    ]
    for group in (*sources, *controls[::-1]):
        program.start += parts[group].start()
    return program


def _running(group: Traced) -> list[Node]:
    ends = (node for state in group.moving for node in (state.rate, *state.ends))
    return [*(node for _, node in group.outputs.values()), *(node for node in ends if node is not None)]


def _starting(group: Traced) -> list[Node]:
    limited = (limit(state, *state.ends) for state in group.at_rest)
    rates = (state.rate for state in group.at_rest)
    written = (
        node for writes in (group.initial_signals, group.outputs_at_rest) for _, node in writes.values()
    )
    return [*map(lift, (*group.initial.values(), *written, *limited, *rates))]


def _reads(roots: Sequence[Node]) -> Iterator[tuple[str, int]]:
    for node in reachable(roots):
        if node.op == "load" and node.args[0] == "signal":
            yield from ((node.args[2], site) for site in node.args[1].tolist())


def _written(writes: Writes) -> set[tuple[str, int]]:
    return {(name, site) for (_, name), (sites, _) in writes.items() for site in sites.tolist()}


def _check_wiring(
    sites: Sites, placed: Sequence[Placed], sources: Sequence[Traced], controls: Sequence[Traced]
) -> None:
    """A signal that nobody sets would read as 0, and one set twice would hide a device."""
    known = {
        pair
        for group in (*sources, *controls)
        for w in (group.initial_signals, group.outputs)
        for pair in _written(w)
    }
    driven: set[tuple[str, int]] = set()
    for group in (*sources, *controls):

        def refuse(site: int, cause: str, group: Traced = group) -> None:
            raise InputError(
                f"{sites.label(placed[group.members[int(np.argmax(group.sites == site))]])}: {cause}"
            )

        for name, site in sorted(set(_reads([*_running(group), *_starting(group)])) - known):
            if name not in (*GIVEN, *OPTIONAL):
                hint = nearest(name, {other for other, at in known if at == site})
                refuse(site, f"it needs the signal {name}, which no device of its unit gives{hint}")
        for name, site in sorted(_written(group.outputs) & driven):
            refuse(site, f"another device already drives {name} there")
        driven |= _written(group.outputs)
        if group in sources and not {*CURRENT} <= {name for _, name in group.outputs}:
            refuse(group.sites[0], "a source must set u.source_re and u.source_im")
        for node in reachable([*_running(group), *_starting(group)]):
            if node.value is not None and not (finite := np.isfinite(node.value)).all():
                refuse(
                    group.sites[finite.argmin()], f"its figures leave no finite value, near {node.parameter}"
                )


class _Part:
    """One group's memory and sweeps."""

    def __init__(self, program: Program, group: Traced, labels: list[str]) -> None:
        self.program, self.group, self.labels, self.count = program, group, labels, len(group.sites)
        loads = [node.args for node in reachable(_running(group)) if node.op == "load"]
        self.held = list(dict.fromkeys(name for space, _, name in loads if space == "held"))
        self.places: dict[str, tuple[Ints | int, dict[str, int]]] = {
            "signal": (len(program.signals), {name: n for n, name in enumerate(program.signals)}),
            "bus": (2, {"re": 0, "im": 1}),
        }
        names = [state.name for state in group.moving]
        self._place("state", len(program.states), names)
        program.states += [f"{label}, state {name}" for label in labels for name in names]
        program.state_site += np.repeat(group.sites, len(names)).tolist()

    def _place(self, space: str, first: int, names: Sequence[str]) -> None:
        self.places[space] = (
            first + len(names) * np.arange(self.count),
            {name: n for n, name in enumerate(names)},
        )

    def _hold(self, more: Sequence[str] = ()) -> None:
        self._place("held", self.program.held, [*self.held, *more])
        self.program.held += (len(self.held) + len(more)) * self.count

    def _advance(self, writer: Writer) -> None:
        for state in self.group.moving:
            writer.advance(state.name, lift(state.rate), state.ends)

    def control(self) -> list[Sweep]:
        self._hold()
        writer = Writer(self.group.sites, self.places)
        for (_, name), (sites, node) in self.group.outputs.items():
            if name in self.program.signals:
                writer.store("signal", sites, name, node)
        self._advance(writer)
        return writer.finish()

    def source_sweeps(self, read: set[tuple[str, int]]) -> list[list[Sweep]]:
        """Before the network, after it, and after the controls. Each keeps what a later one needs."""
        group, own = self.group, self.group.sites
        outputs = {name: node for (_, name), (_, node) in group.outputs.items()}
        scale = load("signal", own, "online") * lift(self.program.site_size[own])
        current = [outputs[name] * scale for name in CURRENT]
        wanted = {
            name: node
            for name, node in outputs.items()
            if name in RECORDED or any((name, site) in read for site in own.tolist())
        }
        early = {
            name: node
            for name, node in wanted.items()
            if not any(n.op == "load" and n.args[0] in ("bus", "signal") for n in reachable([node]))
        }
        stores = [early, {name: node for name, node in wanted.items() if name not in early}, {}]
        last = [node for state in group.moving for node in (state.rate, *state.ends) if node is not None]
        done: dict[int, int] = {}  # the sweep that computes each node
        kept: dict[int, Node] = {}
        guessed: set[int] = set()  # before the network is solved, a voltage is only a guess
        for node in reachable(current):
            if (
                node.args[:1] == ("bus",)
                if node.op == "load"
                else any(id(arg) in guessed for arg in node.args)
            ):
                guessed.add(id(node))
        for number, roots in enumerate(([*current, *early.values()], stores[1].values(), last)):
            for node in list(reachable(roots, done)):
                if number == 0 and id(node) in guessed:
                    continue
                if node.op not in NEVER_KEPT and done.setdefault(id(node), number) < number:
                    kept[id(node)] = node
        self._hold([str(key) for key in kept])

        sweeps = []
        for number, signals in enumerate(stores):
            earlier = {key: load("held", None, str(key)) for key in kept if done[key] < number}
            writer = Writer(self.group.sites, self.places, earlier)
            for key in (key for key in kept if done[key] == number):
                writer.store("held", None, str(key), kept[key])
            for name, node in signals.items():
                writer.store("signal", own, name, node)
            if number == 0:
                writer.inject(self.program.site_bus[own], *current)
            if number == 2:
                self._advance(writer)
            sweeps.append(writer.finish())
        return sweeps

    def start(self) -> list[Sweep]:
        """Limits do not act here: each says how much room it leaves, so that a miss has a size."""
        program, group = self.program, self.group
        gates = [node for node in reachable(_starting(group)) if node.op in ("at_most", "at_least")]
        balances = {f"state {state.name}": lift(state.rate) for state in group.at_rest}
        signals = dict(group.initial_signals)
        for key, (sites, node) in group.outputs_at_rest.items():
            if issubclass(group.model, Source):
                signals[key] = sites, node
            elif key not in signals and key[1] in program.signals:
                balances[f"signal {key[1]}"] = node - load("signal", sites, key[1])
        self._place("slack", len(program.limits), [*map(str, range(len(gates)))])
        self._place("balance", len(program.balances), list(balances))
        program.balances += [f"{label}, {name}" for label in self.labels for name in balances]
        for member, site, label in zip(
            group.members.tolist(), group.sites.tolist(), self.labels, strict=True
        ):
            for gate in gates:
                parameter, upper = gate.args[1].parameter, gate.op == "at_most"
                name = label.replace(" ", f" {parameter or ('ceiling' if upper else 'floor')} ", 1)
                program.limits.append(Limit(member, parameter, upper, name, site, group.model.role))

        writer = Writer(self.group.sites, self.places, unlimited=True)
        for space, names in (("state", [state.name for state in group.moving]), ("held", self.held)):
            for name in names:
                writer.store(space, None, name, group.initial[name])
        for (_, name), (sites, node) in signals.items():
            if name in program.signals:
                writer.store("signal", sites, name, node)
        for number, gate in enumerate(gates):
            value, end = gate.args
            room = end - value if gate.op == "at_most" else value - end
            # A far miss is sized by the value, so that it is linear in the limit and quick to widen.
            writer.store("slack", None, str(number), room / maximum(maximum(abs(end), abs(value)), 1.0))
        for name, node in balances.items():
            writer.store("balance", None, name, node)
        return writer.finish()
