"""What goes into an engine and what comes out.

Per unit and radians. Shapes count B rows, N buses, G generators and M machines.
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import takewhile
from math import ceil

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine.contingency import Contingency
from ttc_gpu.engine.transient.monitors import Monitor
from ttc_gpu.grid import Grid
from ttc_gpu.models.program import Program

START_TOLERANCE = 1e-6  # by which a device may start beyond a limit, in per unit
UNMOVED = 1e-7
FEWEST_SAMPLES_HZ = 10  # of the angles; a swing up to half of this shows, though it be no rotor's own
FASTEST_SPARE = 1.25  # over DeviceSet.fastest_swing_hz, which leaves out the damper windings


@dataclass(frozen=True)
class Excitation:
    gain: float = 0.0  # 0: no exciter, E stays constant
    e_min: float = 0.5
    e_max: float = 2.0


@dataclass(frozen=True)
class Loads:
    """How loads behave in the swing. Of what is not motor, the rest is impedance."""

    p_current: float = 0.0
    p_power: float = 0.0
    q_current: float = 0.0
    q_power: float = 0.0
    motor: float = 0.0
    motor_figures: dict[str, float] = field(default_factory=dict, compare=False)  # MotorSpec's, for ANDES

    @property
    def static(self) -> tuple[float, ...]:
        """The first four, as shares of the whole load."""
        return tuple(
            (1 - self.motor) * each for each in (self.p_current, self.p_power, self.q_current, self.q_power)
        )


@dataclass(frozen=True, eq=False)
class DeviceSet:
    """A program, with the stepping rule fitted to it at the case's own dispatch."""

    program: Program
    decay: Floats  # [states], 1 / s
    longest_step_s: float
    base_slack: Floats  # [limits]
    fastest_swing_hz: float  # an estimate of the fastest electromechanical mode
    only_for_losses: bool = False  # under the other faults the classical machines' own kernels serve
    # Limits that the case starts beyond, and that have room to worsen: a name, the figure given, the case's
    allowed: tuple[tuple[str, float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """All that the rows of a batch share."""

    grid: Grid
    faults: tuple[Contingency, ...]
    excitation: Excitation
    start_s: float  # the fault strikes
    end_s: float
    dip_pu: float = 0.75
    stop_rad: float = 2 * np.pi  # a run ends once two machines are this far apart
    devices: DeviceSet | None = None  # without them, classical machines and impedance loads
    detailed: bool = False  # the devices are the user's own models
    mvar_limits: Floats | None = None  # [N, 2]: the Mvar at which a bus's generators stop holding a voltage
    pickup: Floats | None = None  # [G]: the weights by which generators make up a loss; None is by rating
    loads: Loads = field(default_factory=Loads)
    samples_angles: bool = False  # for damping
    frequency_sample_s: float | None = None  # None unless frequency is monitored; longer than any step
    monitors: dict[str, Monitor] = field(default_factory=dict)  # of bus voltages, by name
    outage_mvar_limits: Floats | None = None  # as mvar_limits, and in their place after the outage
    steady: bool = False  # power flows alone: no swing is run, and no machine is needed

    @property
    def watches_more(self) -> bool:
        """True if damping, frequency or a voltage's timers are monitored; needs the general kernel."""
        return self.samples_angles or bool(self.frequency_sample_s or self.monitors)

    @property
    def monitored_values(self) -> int:
        return sum(monitor.width for monitor in self.monitors.values())

    @property
    def stages(self) -> int:
        return max(len(fault.stages) for fault in self.faults)

    @property
    def angle_sample_s(self) -> float:
        """Short enough that the fastest swing lies well under the Nyquist frequency."""
        fastest_hz = FASTEST_SPARE * self.devices.fastest_swing_hz if self.devices else 0
        return 1 / max(FEWEST_SAMPLES_HZ, ceil(2 * fastest_hz + 1))

    @property
    def angle_samples(self) -> int:
        return self._samples(self.angle_sample_s) if self.samples_angles else 0

    @property
    def frequency_samples(self) -> int:
        return self._samples(self.frequency_sample_s) if self.frequency_sample_s else 0

    def _samples(self, sample_s: float) -> int:
        """From the first event on, but none so near the end that rounding could lose it."""
        return int((self.end_s - self.start_s - 0.01) / sample_s) + 1


@dataclass(frozen=True, eq=False)
class Cases:
    """A batch: each row is one dispatch with one fault."""

    gen_p: Floats  # [B, G]; the slack bus makes up the balance
    load_p: Floats  # [B, N]
    load_q: Floats  # [B, N]
    shunt_b: Floats  # [B, N], switched in on top of the grid's own shunts
    fault: Ints  # [B], index into Model.faults
    duration_s: Floats  # [B]
    held_q: Floats | None = None  # [B, N]: a bus's generation where it has left its set point, else NaN
    load_scale: Floats | None = None  # [B, N]: of the parts of the case's loads that vary with voltage
    zip_loads: Complexes | None = (
        None  # [B, 2, N]: those two parts themselves, once a contingency has changed them
    )
    # [B, N]: the voltage set point of each bus that some plant regulates. None: the case's own
    v_set: Floats | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.fault)

    @property
    def dispatch(self) -> tuple[np.ndarray | None, ...]:
        """All that the power flow before the fault depends on."""
        return (
            self.gen_p,
            self.load_p,
            self.load_q,
            self.shunt_b,
            self.held_q,
            self.load_scale,
            self.zip_loads,
            self.v_set,
        )

    @classmethod
    def base(cls, model: Model, rows: int = 1) -> "Cases":
        """The case's own dispatch under the first fault, as arrays free to be changed."""
        buses = model.grid.buses
        return cls(
            gen_p=np.tile(model.grid.generators.p, (rows, 1)),
            load_p=np.tile(buses.load_p, (rows, 1)),
            load_q=np.tile(buses.load_q, (rows, 1)),
            shunt_b=np.zeros((rows, len(buses))),
            fault=np.zeros(rows, dtype=np.int64),
            duration_s=np.full(rows, model.faults[0].duration_s),
            load_scale=np.ones((rows, len(buses))) if buses.vary_with_voltage else None,
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """One power flow a row. The figures of a row that did not converge mean nothing."""

    converged: Flags  # [B]
    vm: Floats  # [B, N]
    va: Floats  # [B, N], not wrapped; the slack keeps the angle stored in the case
    p: Floats  # [B, N], generation less the load at 1 pu; the rest is part of the network, as shunts are
    q: Floats  # [B, N]


@dataclass(frozen=True, eq=False)
class PowerFlow:
    intact: Solution
    outage: Solution  # with the fault's branches open


class Status(IntEnum):
    """Every way a transient run can end."""

    COMPLETED = 0  # reached the end of the window
    SLIPPED = 1  # stopped at Model.stop_rad
    EXCITER_RANGE = 2  # an exciter, a governor or the like would start outside its limits; not run
    FAILED = 3  # the numerical method gave up, which says nothing about the grid
    NOT_RUN = 4
    NO_NETWORK = 5  # at `stop_s` no voltages balance the currents of inverters and loads


@dataclass(frozen=True, eq=False)
class Trace:
    t_s: Floats  # [T], from the fault on; the clearing instant appears twice
    delta: Floats  # [T, M]
    vm: Floats  # [T, N]
    signals: dict[str, Floats] = field(default_factory=dict)  # [T, M] each, from a run of devices


@dataclass(frozen=True, eq=False)
class FrequencyCurve:
    """The speed of the centre of inertia of the machines on line, in per unit from nominal."""

    samples: Floats  # [B, Model.frequency_samples]
    corners_s: Floats  # [B, 2 Model.stages]: when each stage begins and ends, from the first event
    corners: Floats  # the speeds then, where the curve has a kink or a jump that samples would round off

    @classmethod
    def blank(cls, model: Model, rows: int) -> "FrequencyCurve":
        widths = model.frequency_samples, 2 * model.stages, 2 * model.stages
        return cls(*(np.full((rows, width), np.nan) for width in widths))


@dataclass(frozen=True, eq=False)
class Swing:
    """One transient run a row. Voltage figures count from clearing to where the run stopped."""

    status: Ints  # [B], a Status
    stop_s: Floats  # [B], the window's end, or the time of the slip
    peak_delta: Floats  # [B, M], the rotor angles when they were furthest apart; NaN for a machine off line
    dip_s: Floats  # [B, N], total time under Model.dip_pu
    v_min: Floats  # [B, N]
    v_end: Floats  # [B, N]
    start_margin: Floats = None  # type: ignore[assignment]  # [B], the least room within a device's limit
    start_limit: Ints = None  # type: ignore[assignment]  # [B], which of Program.limits that is, or -1
    angles: Floats | None = None  # [B, Model.angle_samples, M]; they mean something once COMPLETED
    timings: Floats | None = None  # [B, Model.monitored_values]; see `monitored`
    # [B], with `angles`: of their Adams-Bashforth rule, or 0 for another rule
    step_s: Floats | None = field(default=None, kw_only=True)
    frequency: FrequencyCurve | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.start_margin is None:
            shape = np.shape(self.status)
            vars(self).update(start_margin=np.full(shape, np.inf), start_limit=np.full(shape, -1))

    @property
    def spread(self) -> Floats:
        return np.fmax.reduce(self.peak_delta, axis=1) - np.fmin.reduce(self.peak_delta, axis=1)

    @property
    def furthest_apart(self) -> Ints:
        """[B, 2], the leading and the lagging machine."""
        leading, lagging = np.fmax(self.peak_delta, -np.inf), np.fmin(self.peak_delta, np.inf)
        return np.stack([leading.argmax(axis=1), lagging.argmin(axis=1)], axis=1)

    def monitored(self, model: Model, name: str) -> Floats:
        """[reported, B, buses]: what one of the model's monitors reports."""
        assert self.timings is not None
        earlier, monitor = takewhile(name.__ne__, model.monitors), model.monitors[name]
        first = sum(model.monitors[other].width for other in earlier)
        own = self.timings[:, first : first + monitor.width]
        return own.reshape(len(own), monitor.timers.reported, len(monitor.buses)).swapaxes(0, 1)

    @classmethod
    def blank(cls, grid: Grid, rows: int, status: Status = Status.NOT_RUN) -> "Swing":
        widths = [(), (len(grid.machines),), *[(len(grid.buses),)] * 3]
        return cls(np.full(rows, status.value), *(np.full((rows, *width), np.nan) for width in widths))

    @classmethod
    def unrun(cls, model: Model, rows: int, status: Status = Status.NOT_RUN) -> "Swing":
        """Blank, with room for all that the model watches."""
        grid = model.grid
        return replace(
            cls.blank(grid, rows, status),
            angles=np.full((rows, model.angle_samples, len(grid.machines)), np.nan)
            if model.samples_angles
            else None,
            step_s=np.zeros(rows) if model.samples_angles else None,
            frequency=FrequencyCurve.blank(model, rows) if model.frequency_sample_s else None,
            timings=np.full((rows, model.monitored_values), np.nan) if model.monitors else None,
        )
