"""What task=simulate runs: a study, or a bare case, whose machines give all their curves."""

from dataclasses import replace

from ttc_gpu.config import RunConfig
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.panel import fine_backend
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.study.study import Study


def event_backend(config: RunConfig) -> BackendSpec:
    fine, asked = fine_backend(config.backend, config.certify), config.backend
    if asked.name == "auto":
        return fine
    step_s = min(asked.step_s, config.certify.andes_step_s) if asked.name == "andes" else fine.step_s
    return replace(asked, dtype="float64", step_s=step_s)


def event_study(config: RunConfig) -> Study:
    return study_of(config, searched=config.case is None, for_curves=True)
