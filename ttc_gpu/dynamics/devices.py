"""The devices that a study runs on: the user's own models, or classical machines where events need them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.dynamics.inverters import Stacks, typical_records, watching_formers, with_keys
from ttc_gpu.dynamics.loads import load_devices, load_words, loads_of
from ttc_gpu.dynamics.records import dyr_records, record_notices
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.dynamics.substitutes import with_stand_ins
from ttc_gpu.engine import Model, Solution
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.engine.transient.classical_start import classical_constants
from ttc_gpu.engine.transient.step_size import at_rest, tuned
from ttc_gpu.engine.types import START_TOLERANCE, Loads
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import DyrRecord
from ttc_gpu.models.classical import Classical
from ttc_gpu.models.device import Figures, Governor, Placed, Source
from ttc_gpu.models.inverters.regfm_a1 import REGFMA1
from ttc_gpu.models.library import Library, built_in, library
from ttc_gpu.models.placing import parsed, place
from ttc_gpu.models.program import Program, build_program
from ttc_gpu.models.sites import Sites
from ttc_gpu.text import naming

MOST_WIDENINGS = 6
AT_REST = 1e-5  # the most that a rate or an output may be off at the start, in per unit
Key = tuple[int, str, bool]  # a device, the parameter that is its limit, and whether that is a ceiling
Headroom = Callable[[str], float]  # as a share, by the limit's name


def equipped(
    model: Model,
    spec: DynamicsSpec,
    as_devices: bool = False,
    stacks: Stacks | None = None,
    headroom: Headroom | None = None,
) -> tuple[Model, list[str]]:
    """The model with its devices, if it needs any, and what was corrected, widened or replaced.

    `stacks` are the typical models of the generators that the study added. `headroom` widens further a limit
    on the field or on Mvar that the case starts beyond.
    """
    grid, detailed = model.grid, spec.model == "detailed"
    if grid.detailed and spec.shaft == "psse":
        grid = replace(grid, detailed=replace(grid.detailed, psse_shaft=True))
        model = replace(model, grid=grid)
    loads = loads_of(spec.load_model)
    always = detailed or as_devices or loads != Loads() or model.watches_more
    if not (always or any(fault.needs_devices for fault in model.faults)):
        return model, []
    load_buses, on_loads = load_devices(grid, loads, spec.motor)
    sites, base, model = (
        Sites.of(grid, load_buses),
        solve_base_case(grid, model.mvar_limits),
        replace(model, loads=replace(loads, motor_figures=asdict(spec.motor))),
    )
    of_loads = [f"In the swing, loads are {load_words(loads)}"] * bool(on_loads)
    if not detailed:
        constants = classical_constants(model)._asdict()
        placed = [
            Placed(Classical, int(site), {name: float(column[m]) for name, column in constants.items()})
            for m, site in enumerate(grid.machines.generator)
        ]
        program = build_program(sites, placed + on_loads)
        if on_loads:
            _require_rest(model, program, base)
        return replace(
            model, devices=replace(tuned(model, program, base), only_for_losses=not always)
        ), of_loads

    model = replace(model, detailed=True)
    models = library(spec.model_files)
    records, notices = with_stand_ins(grid, dyr_records(grid), models, spec.stand_ins)
    grid = with_keys(grid)
    added, of_added = typical_records(grid, stacks or {})
    records, notices = records + added, notices + of_added
    notices += record_notices(grid)
    notices += [f"Models are taken from {file}" for file in spec.model_files]
    placed = _placed(grid, records, models, notices)
    placed, program, allowed = _widened(model, sites, placed + on_loads, base, notices, headroom)
    _require_rest(model, program, base)
    assert grid.detailed
    # ANDES gets the figures that we run on.
    ours = [_as_run(record, device) for record, device in zip(records, placed, strict=False)]
    grid = replace(grid, detailed=replace(grid.detailed, records=tuple(ours), tables={}, others=()))
    model = replace(model, grid=watching_formers(grid, placed), pickup=_pickup(sites, placed))
    return replace(model, devices=replace(tuned(model, program, base), allowed=allowed)), notices + of_loads


def _pickup(sites: Sites, placed: Sequence[Placed]) -> Floats | None:
    """By each governor's or grid-forming inverter's droop. With none at all, the machines share by rating."""
    weights = np.zeros(len(sites.grid.generators))
    for device in placed:
        if issubclass(device.model, Governor):
            figures = Figures(device.values | {"MBASE": sites.columns["MBASE"][device.site]})
            weights[device.site] = device.model().response(figures) * sites.size[device.site]
        elif issubclass(device.model, REGFMA1):
            weights[device.site] = sites.size[device.site] / device.values["MP"]
    return weights if weights.any() else None


def _as_run(record: DyrRecord, device: Placed) -> DyrRecord:
    """A user's model that takes the place of ours must not be checked against ANDES's of that name."""
    values = (device.values[name] for name in device.model.parameters.split())
    texts = tuple(each if isinstance(each, str) else repr(float(each)).removesuffix(".0") for each in values)
    replaces_ours = built_in().get(record.model, device.model) is not device.model
    return replace(record, model=record.model + " (your own)" * replaces_ours, values=texts)


def _placed(grid: Grid, records: Sequence[DyrRecord], models: Library, notices: list[str]) -> list[Placed]:
    assert grid.detailed
    site_of = {key: site for site, key in enumerate(grid.detailed.generator_keys)}
    placed, corrected = [], defaultdict(list)
    for record in records:
        model, site = models[record.model], site_of[record.generator]
        name = grid.generator_name(site)
        with naming(f"{record.place}{record.model} at machine {name}"):
            device, corrections = place(model, site, parsed(model, record.values), record.source_z)
        placed.append(device)
        for correction in corrections:
            corrected[record.model, correction].append(name)
    notices += [
        f"Corrected in {model} at machine {', '.join(at)}: {what}" for (model, what), at in corrected.items()
    ]
    notices += [f"{m.__name__} {m.caveat}" for m in dict.fromkeys(d.model for d in placed) if m.caveat]
    driven = {device.site for device in placed if issubclass(device.model, Source)}
    if static := [grid.generator_name(site) for site in range(len(grid.generators)) if site not in driven]:
        notices.append(
            f"With no dynamic model, and so a negative load in the swing: generator {', '.join(static)}"
        )
    return placed


def _slacks(model: Model, program: Program, base: Solution) -> dict[Key, float]:
    least: dict[Key, float] = {}
    for limit, slack in zip(program.limits, at_rest(model, program, base)[1]["slack"][0], strict=True):
        key = limit.device, limit.parameter, limit.upper
        least[key] = min(slack, least.get(key, np.inf))
    return least


def _widened(
    model: Model,
    sites: Sites,
    given: list[Placed],
    base: Solution,
    notices: list[str],
    headroom: Headroom | None,
) -> tuple[list[Placed], Program, tuple[tuple[str, float, float], ...]]:
    """Move each limit that the case itself starts beyond to the case's own value, by Newton's method."""
    placed, program = given, build_program(sites, given)

    def moved(changes: dict[Key, float]) -> list[Placed]:
        devices = list(placed)
        for (number, name, _), change in changes.items():
            values = devices[number].values
            devices[number] = replace(devices[number], values=values | {name: values[name] + change})
        return devices

    for attempt in range(MOST_WIDENINGS + 1):
        slacks = _slacks(model, program, base)
        if not (missed := {key: slack for key, slack in slacks.items() if slack < -START_TOLERANCE / 10}):
            break
        for number, name, _ in missed:
            if name not in placed[number].values or attempt == MOST_WIDENINGS:
                cause = f"the case starts beyond {name or 'a fixed limit'}, which cannot be widened to it"
                raise InputError(f"{sites.label(placed[number])}: {cause}")
        nudges = {key: 1e-5 if key[2] else -1e-5 for key in missed}
        nudged = _slacks(model, build_program(sites, moved(nudges)), base)
        slopes = {key: nudged.get(key, np.inf) - slack for key, slack in missed.items()}
        placed = moved({key: -missed[key] * nudges[key] / (slopes[key] or np.inf) for key in missed})
        program = build_program(sites, placed)
    further, allowed = dict[Key, float](), []
    for n, (old, new) in enumerate(zip(given, placed, strict=True)):
        for name, value in old.values.items():
            if (own := new.values[name]) == value:
                continue
            # Every transfer moves the field and the Mvar a little, whereas a unit's MW can be held.
            label, moves = (
                f"{name} of {sites.label(new)}",
                new.model.role == "exciter" or name in ("QMAX", "QMIN"),
            )
            words = "the case's own value"
            if share := headroom(label) if headroom and moves else 0.0:
                further[n, name, True] = np.sign(own - value) * share * abs(own)
                allowed.append((label, value, own))
                own += further[n, name, True]
                words += f" and the {100 * share:g}% that an existing violation may worsen"
            notices.append(
                f"The case starts beyond {label}, so that is widened from {value:g} to {own:.6g}, {words}"
            )
    if further:
        placed = moved(further)
        program = build_program(sites, placed)
    return placed, program, tuple(allowed)


def _require_rest(model: Model, program: Program, base: Solution) -> None:
    balance = np.abs(at_rest(model, program, base)[1]["balance"][0])
    if (off := ~(balance <= AT_REST)).any():
        raise InputError(
            f"{program.balances[off.argmax()]}: it does not start at rest (off by {balance[off][0]:.3g})"
        )
