"""The keys of one contingency and of one timed event, and their types."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import fields
from math import isfinite
from typing import Any, get_args, get_origin

from ttc_gpu.contingency.actions import ACTIONS, OUTAGES
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.validation import require

TIMES = ("duration", "far", "stuck", "reclose")  # each in seconds, or in cycles
WHEN = ("at_s", "at_cycles", "after_s", "after_cycles")
OF_THE_LIST = (
    *("start_s", "each", "n1", "file", "at", "trips", "islands", "n1_generators", "n1_windings"),
    *("min_kv", "max_kv", "areas", "subsystems", "n11", "first", "first_generators", "equivalents"),
)
OF_A_SHORT = ("bus", "line", "fraction", "x_pu", "kind", "slg_pu", "z0_ratio")
# With `trip`, these say which fault. A list says that itself.
OF_ONE_FAULT = ("name", "bus", "line", "fraction")
DEFAULTS = FaultSpec()


def _events(given: Any) -> list[Any]:
    require(isinstance(given, list), "events: expected a list of tables")
    return list(given)


def _kind(annotation: Any) -> Any:
    return list if get_origin(annotation) is list else (*get_args(annotation), annotation)[0]


ENTRY_KEYS = {each.name: _kind(each.type) for each in fields(FaultSpec) if each.name not in OF_THE_LIST}
ENTRY_KEYS["events"] = _events
EVENT_KEYS = {
    **dict.fromkeys(WHEN, float),
    **{key: ENTRY_KEYS[key] for key in OF_A_SHORT},
    **dict.fromkeys(ACTIONS, list),
    "clear": bool,
}


def is_listed(spec: FaultSpec) -> bool:
    return bool(spec.each or spec.n1 != "none" or spec.file)


def is_placed(spec: FaultSpec) -> bool:
    return spec.bus is not None or spec.line is not None


def is_nothing(spec: FaultSpec) -> bool:
    acts = spec.events or any(getattr(spec, key) for key in OUTAGES)
    return not (acts or is_placed(spec) or is_listed(spec))


def has_short(spec: FaultSpec) -> bool:
    return is_placed(spec) and spec.kind != "none"


def without(spec: FaultSpec, *keys: str) -> FaultSpec:
    """With these keys at their defaults."""
    return changed(spec, {key: copy(getattr(DEFAULTS, key)) for key in given_among(spec, *keys)})


def changed(spec: FaultSpec, keys: Mapping[str, Any]) -> FaultSpec:
    """As `dataclasses.replace`, which took a third of the time of building a long list."""
    new = object.__new__(FaultSpec)
    vars(new).update(vars(spec), **keys)
    return new


def given_among(spec: FaultSpec, *keys: str) -> list[str]:
    return [key for key in keys if getattr(spec, key) != getattr(DEFAULTS, key)]


def typed(entry: Mapping[str, Any], kinds: Mapping[str, Callable[..., Any]]) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for key, value in entry.items():
        if key not in kinds:
            raise InputError(f"unknown key {key}{nearest(key, kinds)}")
        require(
            kinds[key] is not bool or isinstance(value, bool), f"{key}: must be true or false, not {value!r}"
        )
        require(
            kinds[key] not in (int, float) or not isinstance(value, bool), f"{key}: {value} is not a number"
        )
        try:
            listed = value if isinstance(value, list) else [value]
            own[key] = [*map(str, listed)] if kinds[key] is list else kinds[key](value)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{key}: {value!r} is not a number") from error
    return own


def in_seconds(spec: FaultSpec, frequency_hz: float) -> FaultSpec:
    times: dict[str, Any] = {}
    for name in TIMES:
        cycles = getattr(spec, f"{name}_cycles")
        key, given = (
            (f"{name}_s", getattr(spec, f"{name}_s")) if cycles is None else (f"{name}_cycles", cycles)
        )
        require(
            given is None or (isfinite(given) and given >= 0), f"fault.{key}: must be 0 or more, not {given}"
        )
        times |= {f"{name}_s": given if cycles is None else cycles / frequency_hz, f"{name}_cycles": None}
    return changed(spec, times)
