"""A study as users write it: their own bus names, MW and seconds. These classes type the YAML in conf/.

A branch is named `from-to`, or `from-to:circuit` among parallel ones.
"""

from dataclasses import dataclass, field
from typing import Any

from ttc_gpu.contingency.settings import FaultSpec


@dataclass
class ControlSpec:
    kind: str  # generator_mw, load_scale, capacitor_banks or voltage_pu
    min: float | None = None  # for generator_mw, None is the case's own
    max: float | None = None
    bus: str | None = None  # generator_mw, capacitor_banks and voltage_pu
    buses: list[str] = field(default_factory=list)  # load_scale
    areas: list[str] = field(default_factory=list)
    unit_mvar: float | None = None  # capacitor_banks: one bank, at 1 pu
    units: list[str] = field(default_factory=list)  # generator_mw: `bus:ID`, or a plant's name


@dataclass
class PickSpec:
    areas: list[str] = field(default_factory=list)
    buses: list[str] = field(default_factory=list)


@dataclass
class GeneratorsSpec(PickSpec):
    v_pu: list[float] | None = None  # [low, high]: their voltage set points are controls too
    most: int | None = None  # keeps this many plants: those whose MW move the corridors most


@dataclass
class LimitsSpec(PickSpec):
    """Each is [low, high]. What is left out is taken from the case, in the areas and buses picked."""

    slack_mw: list[float] | None = None
    v_pu: list[float] | None = None
    q_mvar: dict[Any, list[float]] = field(default_factory=dict)  # by generator bus
    current_pu: dict[str, float] | None = None  # the monitored branches; None: every rated branch
    ratings_pu: dict[str, float] = field(default_factory=dict)  # changes some, and keeps the others
    emergency_pu: dict[str, float] = field(default_factory=dict)  # ratings after the outage
    mvar: str = "constraint"  # or switch, from PV to PQ
    outage_mvar: str = "limited"  # or unlimited, as in the paper, if no voltage is checked after the outage
    unit_mw: str = "models"  # cut to what governors and inverters allow; or case, as the files give them


@dataclass
class ExistingSpec:
    """How far a check that the case already fails may go, under existing_violations=allow."""

    tolerance: float = 0.02  # as a share of its limit, or of its band's width
    damping: float = 0.002  # the same for a damping ratio, in its own units
    cutoff: float = 0.03  # an overload with a smaller distribution factor does not limit


@dataclass
class ExcludeSpec:
    contingencies: list[str] = field(default_factory=list)  # by name, with * for any text, or by a branch
    branches: list[str] = field(default_factory=list)
    buses: list[str] = field(default_factory=list)


@dataclass
class ExcitationSpec:
    gain: float = 0.0  # 0: no exciter
    e_min: float = 0.5
    e_max: float = 2.0


@dataclass
class PlantSpec:
    kind: str  # wind or solar
    bus: str
    mw: float
    output: float = 0.5  # as a share of mw, where no scenario sets it
    inverter: str = "following"  # or forming, or none; under model=detailed


@dataclass
class InverterSpec(PickSpec):
    """Of the machines picked, or of all."""

    share: float = 0.0  # of each one's rating and MW
    kind: str = "following"  # or forming
    units: list[str] = field(default_factory=list)  # `bus:ID`


@dataclass
class SystemSpec:
    name: str = "grid"
    case: str = ""  # the grid file
    dynamics: str | None = None  # a dyr file, or a CSV of machines
    sub: str | None = None  # PSS/E's subsystems
    mon: str | None = None  # and its monitored elements, whose interfaces are corridors
    frequency_hz: float | None = None  # None: the case's own, else 60
    slack_bus: str | None = None  # None: the case's own
    corridors: dict[str, list[str]] = field(default_factory=dict)  # ties, measured at the first bus named
    controls: dict[str, ControlSpec] = field(default_factory=dict)
    generators: GeneratorsSpec = field(default_factory=GeneratorsSpec)  # whose MW are controls too
    plants: dict[str, PlantSpec] = field(default_factory=dict)
    load: float = 1.0  # scales every load
    limits: LimitsSpec = field(default_factory=LimitsSpec)
    excitation: ExcitationSpec = field(default_factory=ExcitationSpec)
    fault: FaultSpec = field(default_factory=FaultSpec)  # what the `fault` group starts from
    inverters: InverterSpec = field(default_factory=InverterSpec)  # in place of machines
    sharing: str = "auto"  # of a control's MW among its units: range or stored; auto goes by the model
    balance: str = "shared"  # the imbalance and the losses, among the units; or slack, which takes them alone
    existing: ExistingSpec = field(default_factory=ExistingSpec)
    exclude: ExcludeSpec = field(default_factory=ExcludeSpec)
    upgrades: list[Any] = field(default_factory=list)  # tables; see study/upgrades.py


@dataclass
class TransferSpec:
    order: str = "pro_rata"  # by each unit's room; or merit, one unit after another
    merit: list[str] = field(
        default_factory=list
    )  # units, the cheapest first; else as source and sink list them
    sink_by: str = "auto"  # generation falls, or load rises; auto takes generation if the sink has any
    max_mw: float | None = None  # None: as far as the source and the sink can go
    points: int = 100
    base_mw: float | None = None  # the transfer under way; None: the flow on the ties between the two
    trm_mw: float = 0.0
    cbm_mw: float = 0.0
    commitments_mw: float | None = None  # None: the transfer under way
