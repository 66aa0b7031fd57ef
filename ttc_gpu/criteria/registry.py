"""Every criterion, and the `criteria` config group that their settings make up."""

from dataclasses import dataclass, replace

from ttc_gpu.criteria.base import SPARE_PU, Criterion
from ttc_gpu.criteria.bus_voltage import BusVoltage
from ttc_gpu.criteria.control_range import ControlRange
from ttc_gpu.criteria.damping import Damping
from ttc_gpu.criteria.flowgate import Flowgates
from ttc_gpu.criteria.frequency import Frequency
from ttc_gpu.criteria.generator_mvar import GeneratorMvar
from ttc_gpu.criteria.interface_rating import InterfaceRating
from ttc_gpu.criteria.outage_voltage import OutageVoltage
from ttc_gpu.criteria.overvoltage import Overvoltage
from ttc_gpu.criteria.power_flow import Convergence
from ttc_gpu.criteria.reserve import Reserve
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.criteria.simulation import Simulation
from ttc_gpu.criteria.slack_mw import SlackMW
from ttc_gpu.criteria.start_range import StartRange
from ttc_gpu.criteria.thermal import Thermal
from ttc_gpu.criteria.voltage_dip import VoltageDip
from ttc_gpu.criteria.voltage_recovery import VoltageRecovery
from ttc_gpu.criteria.voltage_stability import VoltageStability
from ttc_gpu.engine import Model
from ttc_gpu.study.study import Criteria, Limits, Study

# Checkpoints name a check by its place. Keep this order, and give a new criterion no column while it is off.
CRITERIA: tuple[type[Criterion], ...] = (
    Convergence,
    ControlRange,
    SlackMW,
    GeneratorMvar,
    BusVoltage,
    Thermal,
    OutageVoltage,
    InterfaceRating,
    Flowgates,
    Reserve,
    VoltageStability,
    Simulation,
    StartRange,
    RotorAngle,
    VoltageDip,
    Damping,
    Frequency,
    VoltageRecovery,
    Overvoltage,
)
FIGURES = tuple(name for criterion in CRITERIA for name in criterion.FIGURES)
_SETTINGS = [criterion.Settings for criterion in reversed(CRITERIA) if criterion.Settings]


@dataclass
class CriteriaSpec(*_SETTINGS, Criteria):  # type: ignore[misc]
    def validate(self) -> None:
        super().validate()
        for criterion in CRITERIA:
            criterion.validate(self)

    def watch(self, model: Model, limits: Limits) -> Model:
        for criterion in CRITERIA:
            model = criterion.watch(self, model, limits)
        return model

    def notices(self, study: Study) -> list[str]:
        return [notice for criterion in CRITERIA for notice in criterion(study).notices()]


def with_spare(study: Study, pu: float = SPARE_PU) -> Study:
    """With every criterion a little stricter, so that a point on their boundary passes in ANDES too."""
    settings = study.criteria
    for criterion in CRITERIA:
        settings = criterion.with_levels_moved(criterion.with_spare(settings), pu)
    return replace(study.with_spare_in(settings.watch(study.model, study.limits)), criteria=settings)
