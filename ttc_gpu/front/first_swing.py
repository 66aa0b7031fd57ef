"""A study cut short after its first swings."""

from dataclasses import replace
from typing import Any

from ttc_gpu.study.study import Study


def first_swings(study: Study, after_s: float) -> Study:
    """It ends so long after the last switching. Damping and recovery need the whole window, so are off."""
    model, criteria = study.model, study.criteria
    end_s = model.start_s + max(fault.stages[-1].at_s for fault in model.faults) + after_s
    off: dict[str, Any] = {key: type(getattr(criteria, key))() for key in ("damping", "recovery")}
    criteria = replace(criteria, **off)
    model = criteria.watch(replace(model, samples_angles=False, monitors={}), study.limits)
    return replace(study, model=model, criteria=criteria).with_window(min(end_s, model.end_s))
