"""A case as a reader finds it, in per unit on the system base and by the user's own bus labels."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf, nan

from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid.equipment import Equipment
from ttc_gpu.grid.model import GENERATOR, DetailedModels
from ttc_gpu.notices import Kind, Notice

PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4
TYPICAL_TD01_S = 6.0


class MisplacedError(InputError):
    """A word where a figure is due. The columns may be shifted, so the record's status cannot be trusted."""


@dataclass
class Bus:
    id: str
    kind: int = PQ
    name: str = ""
    area: str = "1"
    kv: float = 0.0
    vm: float = 1.0
    va: float = 0.0
    v_min: float = 0.9
    v_max: float = 1.1
    load: complex = 0j  # all of it, at 1 pu
    shunt: complex = 0j
    load_current: complex = 0j  # the part of it that goes with the voltage
    load_admittance: complex = 0j  # and with its square
    zone: str = "1"
    owner: str = "1"
    load_ids: tuple[str, ...] = ()


@dataclass
class Branch:
    from_bus: str
    to_bus: str
    z: complex
    b: float = 0.0
    rating: float = 0.0  # 0 is unlimited
    circuit: str | None = None  # None: counted off among parallel ones
    tap: float = 1.0
    shift: float = 0.0
    from_shunt: complex = 0j
    to_shunt: complex = 0j
    in_service: bool = True
    rating_b: float = 0.0  # 0 is not given
    rating_c: float = 0.0

    @classmethod
    def unread(cls, from_bus: str, to_bus: str, circuit: str | None = None) -> "Branch":
        """Out of service, with figures that could not be read. It keeps its name, but cannot be closed."""
        return cls(from_bus, to_bus, complex(nan, nan), circuit=circuit, in_service=False)


@dataclass
class Machine:
    """On the system base."""

    h: float
    xd1: float
    d: float
    td01: float

    @classmethod
    def on_own_base(
        cls, size: float, h: float, xd1: float, d: float, td01: float = TYPICAL_TD01_S
    ) -> "Machine":
        return cls(h * size, xd1 / size, d * size, td01)


@dataclass
class Generator:
    bus: str
    unit: str
    p: float
    q: float
    v_set: float
    rating: float
    p_min: float = -inf
    p_max: float = inf
    q_min: float = -inf
    q_max: float = inf
    in_service: bool = True
    source_z: complex = 1j  # on its own base
    key: str = ""  # what detailed models call it
    machine: Machine | None = None
    regulated_bus: str | None = None  # which v_set is for, if not its own
    q_share: float = 1.0
    step_up: complex = 0j  # on its own base
    step_up_tap: float = 1.0
    kind: str = GENERATOR
    regulates: bool | None = None  # None: unless its bus is of the PQ kind
    renewable: bool = False  # the case itself says that it is no synchronous machine

    @classmethod
    def unread(cls, bus: str, unit: str) -> "Generator":
        """Out of service, with figures that could not be read. Other files may still name it."""
        return cls(bus, unit, 0.0, 0.0, 1.0, 1.0, in_service=False)

    def hold(
        self, v_set: float, q_min: float, q_max: float, remote: str | None = None, share: float = 1.0
    ) -> None:
        """Make an injection regulate a voltage."""
        self.regulates, self.v_set, self.regulated_bus, self.q_share = True, v_set, remote, share
        self.q_min, self.q_max = q_min, q_max


@dataclass
class Draft:
    base_mva: float = 100.0
    frequency_hz: float = 60.0
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    detailed: DetailedModels | None = None
    passed_over: list[str] = field(default_factory=list)  # what is wrong with figures that are not used
    equipment: Equipment = field(default_factory=Equipment)

    def __post_init__(self) -> None:
        if not self.base_mva > 0:
            raise InputError(f"the system's MVA base must be above 0, not {self.base_mva}")
        self._units: Counter[str] = Counter()

    def add_bus(self, bus: Bus) -> None:
        if self.buses.setdefault(bus.id, bus) is not bus:
            raise InputError(f"bus {bus.id} is listed twice")

    def bus(self, label: str) -> Bus:
        if label not in self.buses:
            raise InputError(f"no bus {label}{nearest(label, self.buses)}")
        return self.buses[label]

    @contextmanager
    def unused(self, is_unused: bool = True) -> Iterator[None]:
        """Around the reading of figures that play no part: a bad one ends the block, and not the run."""
        said = len(self.notices)
        try:
            yield
        except InputError as error:
            if not is_unused or isinstance(error, MisplacedError):
                raise
            self.passed_over.append(str(error))
        if is_unused:
            del self.notices[said:]

    def next_unit(self, bus: str) -> str:
        self._units[bus] += 1
        return str(self._units[bus])

    def inject(self, kind: str, bus: Bus, power: complex) -> Generator:
        """A converter or a compensator. Its unit ID is longer than PSS/E's, so no dyr record can name it."""
        prefix = "DC" if kind.startswith("DC") else "SC"
        unit, p, q = f"{prefix}{self.next_unit(f'{prefix} {bus.id}')}", power.real, power.imag
        device = Generator(
            bus.id, unit, p, q, bus.vm if bus.vm > 0 else 1.0, max(abs(power), 1.0), p, p, q, q
        )
        device.kind, device.regulates = kind, False
        self.generators.append(device)
        return device

    def leave_out(self, what: str, names: list[str]) -> None:
        if names:
            text = f"IGNORED, so the power flow will differ from the case's: {what} {', '.join(names)}"
            self.notices.append(Notice(text, Kind.POWER_FLOW_DIFFERS))

    def note(self, counts: Counter[str], words: str, kind: Kind = Kind.OTHER) -> None:
        """A notice such as "ignored: 4 TGOV1, 2 IEEEST"."""
        if counts:
            self.notices.append(
                Notice(
                    f"{words}: {', '.join(f'{count} {name}' for name, count in sorted(counts.items()))}", kind
                )
            )


def listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
