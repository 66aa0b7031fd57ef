"""The keys that choose the dynamic models."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class MotorSpec:
    """Per unit on the motor's own rating."""

    rs: float = 0.013
    xs: float = 0.067
    xm: float = 3.8
    rr: float = 0.009
    xr: float = 0.17
    h: float = 1.5
    loading: float = 0.8  # its MW, as a share of its rating
    torque_exponent: int = 2  # of speed, in its load's torque


@dataclass(kw_only=True)
class DynamicsSpec:
    """Its keys stand at the top of a config."""

    model: str = "classical"  # or detailed, the models of the dyr file; or steady, for power flows alone
    load_model: Any = (
        "impedance"  # current, power, or shares: {impedance:, current:, power:, motor:, q: {...}}
    )
    motor: MotorSpec = field(default_factory=MotorSpec)
    shaft: str = "andes"  # or psse, which divides a turbine's power by its speed
    stand_ins: Any = "none"  # for models that the library lacks: auto, or by name a model or none
    model_files: list[str] = field(default_factory=list)  # Python files with models of the user's own
