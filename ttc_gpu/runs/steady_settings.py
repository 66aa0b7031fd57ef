"""The settings that model=steady does not read."""

from dataclasses import replace
from operator import attrgetter

from ttc_gpu.config import RunConfig
from ttc_gpu.criteria.steady_only import SWING_KEYS, without_swing
from ttc_gpu.study.settings import InverterSpec, PlantSpec

UNREAD_KEYS = (
    *("system.dynamics", "system.excitation", "system.inverters", "system.limits.unit_mw"),
    *("load_model", "motor", "shaft", "stand_ins", "model_files", "verify.model"),
    *(f"criteria.{key}" for key in ("window_s", *SWING_KEYS)),
    *(f"certify.{key}" for key in ("step_s", "andes_step_s", "backoff_s", "window_factor")),
)
_TYPED_ONLY = ("certify.find_holding", "backend.step_s")  # other choices move these from their defaults


def unread_notices(config: RunConfig) -> list[str]:
    """Names each that is on the command line, or is not at its default."""
    default, typed = RunConfig(), [word.lstrip("+").partition("=")[0] for word in config.origin.overrides]
    keys = [
        key
        for key in UNREAD_KEYS
        if attrgetter(key)(config) != attrgetter(key)(default)
        or any(f"{own}.".startswith(f"{key}.") for own in typed)
    ]
    keys += [key for key in _TYPED_ONLY if key in typed]
    keys += [
        f"system.plants.{name}.inverter"
        for name, plant in config.system.plants.items()
        if plant.inverter != PlantSpec.inverter
    ]
    if config.dynamics is not None:
        keys = ["dynamics", *(key for key in keys if key != "system.dynamics")]
    return [f"Not used, as model=steady runs no swing: {', '.join(keys)}"] if keys else []


def for_power_flows(config: RunConfig) -> RunConfig:
    """Without those of them that would otherwise act on the study."""
    return replace(
        config,
        system=replace(config.system, inverters=InverterSpec()),
        criteria=without_swing(config.criteria),
        verify=replace(config.verify, model="classical"),
    )
