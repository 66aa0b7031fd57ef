"""A name for each contingency that was given none, and for those that share one."""

from collections import Counter
from dataclasses import replace

from ttc_gpu.contingency.actions import OUTAGES
from ttc_gpu.contingency.keys import has_short
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.engine import Contingency
from ttc_gpu.grid import Grid

VERBS = {key: action.verb for key, action in OUTAGES.items()} | {"stuck_trip": "backup trips"}


def name_of(grid: Grid, spec: FaultSpec, contingency: Contingency) -> str:
    """`spec` has its times in seconds."""
    if not has_short(spec):
        words = ["events" if spec.events else "no short circuit"]
    elif contingency.bus is None:
        words = [f"{spec.fraction:.0%} along {spec.line}"]
    else:
        words = [f"bus {grid.buses.ids[contingency.bus]}"]
    if has_short(spec) and spec.kind == "slg":
        words.append("line to ground")
    words += _outage_words(spec)
    times = {"far end at": spec.far_s, "stuck until": spec.stuck_s}
    times["recloses onto it after" if spec.reclose_fails else "recloses after"] = spec.reclose_s
    words += [f"{what} {t_s:.3g} s" for what, t_s in times.items() if t_s is not None]
    return ", ".join(words + _event_words(spec))


def outage_name(spec: FaultSpec) -> str:
    """With no word of the short circuit or of times."""
    recloses = ["recloses"] if spec.reclose_s is not None and not spec.reclose_fails else []
    return ", ".join(_outage_words(spec) + recloses + _event_words(spec))


def _outage_words(spec: FaultSpec) -> list[str]:
    words = [f"{verb} {' '.join(getattr(spec, key))}" for key, verb in VERBS.items() if getattr(spec, key)]
    return [*words, "with its parallel circuits"] if spec.double_circuit else words


def _event_words(spec: FaultSpec) -> list[str]:
    count = len(spec.events)
    return [] if not count else ["1 timed event" if count == 1 else f"{count} timed events"]


def named_apart(faults: list[Contingency], steady: bool = False) -> tuple[Contingency, ...]:
    uses = Counter(fault.name for fault in faults)
    names = [
        f"{f.name}, {f.duration_s:g} s, {f.x_pu:g} pu" if uses[f.name] > 1 and not steady else f.name
        for f in faults
    ]
    uses = Counter(names)
    names = [f"{name}, number {n}" if uses[name] > 1 else name for n, name in enumerate(names, 1)]
    return tuple(
        fault if name == fault.name else replace(fault, name=name)
        for fault, name in zip(faults, names, strict=True)
    )
