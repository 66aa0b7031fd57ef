"""Contingencies under model=steady, where only the outage in which one ends counts."""

from dataclasses import replace

from ttc_gpu.contingency.keys import DEFAULTS, given_among
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.engine import Contingency, Stage

INTACT = "intact grid"
OF_THE_SWING = (
    *("bus", "line", "fraction", "at", "x_pu", "kind", "slg_pu", "z0_ratio"),
    *("start_s", "duration_s", "duration_cycles", "far_s", "far_cycles"),
)


def with_plain_shorts(spec: FaultSpec) -> FaultSpec:
    """A short circuit still decides what trips and recloses, but its size needs no machines."""
    if spec.kind != "slg" and not spec.events:
        return spec
    events = [
        event | {"kind": DEFAULTS.kind} if isinstance(event, dict) and event.get("kind") == "slg" else event
        for event in spec.events
    ]
    return replace(spec, kind=DEFAULTS.kind if spec.kind == "slg" else spec.kind, events=events)


def outage_of(contingency: Contingency) -> Contingency:
    last = replace(contingency.stages[-1], at_s=0.0)
    return Contingency(contingency.name, stages=(Stage(0.0), last))


def changes_nothing(outage: Contingency) -> bool:
    return not (outage.switches or outage.loses_power)


def unused_keys(spec: FaultSpec, of_entries: set[str]) -> list[str]:
    """One notice of the keys that were given in `fault` or in an entry, and that only a swing reads."""
    given = {*given_among(spec, *OF_THE_SWING), *of_entries}
    keys = ", ".join(f"fault.{key}" for key in OF_THE_SWING if key in given)
    return [f"model=steady has no short circuit and no swing, so these are NOT used: {keys}"] if keys else []
