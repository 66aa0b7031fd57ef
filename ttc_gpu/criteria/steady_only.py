"""The criteria of a study that runs no swing, and what it therefore leaves unchecked."""

from dataclasses import fields, replace

from ttc_gpu.criteria.base import SwingCriterion
from ttc_gpu.criteria.outage_voltage import OutageVoltage
from ttc_gpu.criteria.registry import CRITERIA, CriteriaSpec
from ttc_gpu.criteria.voltage_stability import KEY, VoltageStability
from ttc_gpu.study.study import Study

SWING_KEYS = tuple(
    key.name
    for kind in CRITERIA
    if issubclass(kind, SwingCriterion) and kind.Settings
    for key in fields(kind.Settings)
)
SWING_CHECKS = ("rotor angle stability", "voltage dips and recovery", "damping", "frequency")
OF_STEADY = "model=steady"  # begins each notice of what is not checked
NO_SWING = (
    f"{OF_STEADY} solves power flows and runs no swing: {', '.join(SWING_CHECKS[:-1])} and "
    f"{SWING_CHECKS[-1]} are NOT checked"
)


def without_swing(criteria: CriteriaSpec) -> CriteriaSpec:
    """With the swing's keys at their defaults, so that no engine monitors anything for them."""
    default = CriteriaSpec()
    return replace(criteria, **{key: getattr(default, key) for key in SWING_KEYS})


def unchecked_notices(study: Study) -> list[str]:
    """The swing, and then each steady check that is off, with the setting that turns it on."""
    settings = {OutageVoltage: "criteria.outage.v_pu=[0.9,1.1]", VoltageStability: f"{KEY}.margin=0.05"}
    off = [f"{name} ({setting})" for kind, setting in settings.items() for name in kind(study).unchecked()]
    notices, count = [NO_SWING], len(study.grid.branches)
    if off:
        notices.append(
            f"{OF_STEADY}: also NOT checked, until criteria=planning or the setting shown: {'; '.join(off)}"
        )
    if unrated := count - len(study.limits.monitored):
        notices.append(
            f"{OF_STEADY}: the thermal limits of {unrated:,} of the {count:,} branches are NOT checked, as "
            "they have no rating or are not monitored"
        )
    return notices
