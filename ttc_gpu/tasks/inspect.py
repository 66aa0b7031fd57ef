"""task=inspect: what was read, the base case, its violations and modes, corridors, and a starter study."""

import json
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, replace
from subprocess import list2cmdline
from typing import Any

import pandas as pd
import yaml

from ttc_gpu.config import load_config
from ttc_gpu.config.paths import portable
from ttc_gpu.config.schema import RunConfig
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.criteria.damping import Damping
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.criteria.steady_only import NO_SWING
from ttc_gpu.dynamics.settings import MotorSpec
from ttc_gpu.engine import Model
from ttc_gpu.engine.base_case import solve_base_case, steady_model
from ttc_gpu.engine.contingency import NO_EVENT
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.mon_file import read_mon
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.grid.readers.machine_table import TYPICAL
from ttc_gpu.inspection.base_case import bus_table, suggest_corridors, violations
from ttc_gpu.inspection.modes import UNSTABLE
from ttc_gpu.inspection.small_signal import SmallSignal, analyse, has_own_models
from ttc_gpu.inspection.starter import starter_study
from ttc_gpu.inspection.stored_solution import compare_with_stored
from ttc_gpu.report.findings import count_words, models_run
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import as_solved, grid_of, with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.runs.steady_settings import unread_notices
from ttc_gpu.study.build import build_model
from ttc_gpu.study.ratings import build_limits, rating_notices
from ttc_gpu.text import naming

READS = ("case", "dynamics")
SHOWN_ROWS, SHOWN_NOTICES = 10, 5
HEADER = (  # of the starter study
    "Every key is described in docs/configuration.md.",
    "Each plant's MW is a control, unless `generators` picks some or `controls` names others.",
    "To make their voltage set points controls too, run it with system.generators.v_pu=[0.98,1.06]",
)


def run(job: Job) -> Result:
    job.config = with_case(job.config)
    Damping.validate(job.config.criteria)
    grid = grid_of(job.config)
    job.config, switched = as_solved(job.config, grid)
    system, screen = job.config.system, job.screen
    subsystems, rating = read_sub(system.sub, grid), job.config.criteria.outage.rating
    mon = read_mon(system.mon, subsystems)
    limits = build_limits(grid, system.limits, rating, mon)
    with naming(system.case):
        base = solve_base_case(grid, limits.switching)
    model, notices = _models(job.config, grid)
    buses, violated, corridors = (
        bus_table(grid, base),
        violations(grid, limits, base),
        suggest_corridors(grid, base),
    )
    listed = corridors.assign(ties=corridors["ties"].map(", ".join))
    job.discard("summary.json", "modes.csv")
    for name, table in {"buses": buses, "violations": violated, "corridors": listed}.items():
        job.write_table(f"{name}.csv", table)

    counts = {name: len(getattr(grid, name)) for name in ("buses", "branches", "generators", "machines")}
    if model.steady:
        del counts["machines"]
    counts["areas"] = len(set(grid.buses.areas))
    screen.say(f"{grid.name}: {', '.join(f'{count:,} {name}' for name, count in counts.items())}", "bold")
    screen.say(
        f"{grid.base_mva:g} MVA base, {grid.frequency_hz:g} Hz, slack at bus {grid.buses.ids[grid.slack]}."
    )
    if model.detailed:
        screen.say(f"Its detailed models start at rest: {count_words(model)}.")
    elif len(grid.machines):
        screen.say(
            "These notes are of classical machines; model=detailed checks and uses the dyr file's own models."
        )
    job.note([*notices, *switched, *subsystems.notices, *rating_notices(grid, system.limits, rating, limits)])
    screen.say(
        f"The base case solves: {buses['load_mw'].sum():,.1f} MW of load, voltages from "
        f"{buses['v_pu'].min():.3f} "
        f"to {buses['v_pu'].max():.3f} pu, and {len(violated)} limits violated."
    )
    stored = compare_with_stored(grid, system.limits, base)
    job.note([stored.words]) if stored.cause else screen.say(f"{stored.words}.")
    for name, table in {"Violations": violated, "Suggested corridors": listed}.items():
        if len(table):
            screen.say(f"\n{name}" + f", the first {SHOWN_ROWS} of {len(table)}" * (len(table) > SHOWN_ROWS))
            screen.frame(table.head(SHOWN_ROWS))
    found: dict[str, Any] = {
        **models_run(model),
        **counts,
        "base_mva": grid.base_mva,
        "frequency_hz": grid.frequency_hz,
    }
    found |= {"stored_voltages": asdict(stored), "mvar": system.limits.mvar}
    found |= {"violations": len(violated), "corridors": corridors.to_dict("records")}
    if model.steady:
        job.note(["The case's modes were NOT analysed: model=steady reads no dynamic data"])
    else:
        found["small_signal"] = _tell_modes(job, grid, model, notices).summary
    try:
        found["starter"] = _write_starter(job, grid, corridors)
    except InputError as obstacle:
        screen.say(f"No starter study was written: {obstacle}.", "yellow")
    return job.finish(buses, found, ok=True)


def _models(config: RunConfig, grid: Grid) -> tuple[Model, Sequence[str]]:
    if config.model == "steady":
        return replace(steady_model(grid), steady=True), [NO_SWING, *unread_notices(config), *grid.notices]
    if config.model != "detailed":
        return steady_model(grid), grid.notices
    return build_model(grid, config.system, (NO_EVENT,), FaultSpec.start_s, CriteriaSpec(), config)


def _tell_modes(job: Job, grid: Grid, model: Model, notices: Sequence[str]) -> SmallSignal:
    """Of the user's own models where they run, unless classical ones were asked for by name."""
    config, screen = job.config, job.screen
    declined = "model=classical" in (word.lstrip("+") for word in config.origin.overrides)
    kinds = ["detailed"] * (model.detailed or (has_own_models(grid) and not declined))
    kinds += ["classical"] * bool(len(grid.machines))

    def build(kind: str) -> tuple[Model, Sequence[str]]:
        if kind == "detailed" and model.detailed:
            return model, notices
        spec = replace(config, model=kind)
        return build_model(grid, config.system, (NO_EVENT,), FaultSpec.start_s, CriteriaSpec(), spec, True)

    with screen.progress("Finding the modes"), job.timed("modes"):
        found = analyse(kinds, build, config.criteria.damping.ratio)
    job.note(found.obstacles)
    untold = [notice for notice in found.model_notices if notice not in job.notices]
    if len(untold) <= SHOWN_NOTICES or config.stand_ins != "none":
        job.note(untold)
    else:
        job.note([f"For the modes, the models have {len(untold)} more notices, which model=detailed prints"])
    style = "bold red" if found.verdict == UNSTABLE else "bold yellow" if found.failing else None
    screen.say(found.words, style)
    if found.model:
        job.write_table("modes.csv", found.table)
    if count := len(found.failing):
        screen.say("\nModes" + f", the first {SHOWN_ROWS} of {count:,}" * (count > SHOWN_ROWS))
        screen.frame(found.table.head(min(count, SHOWN_ROWS)).drop(columns="real_per_s"))
    return found


def _write_starter(job: Job, grid: Grid, corridors: pd.DataFrame) -> str | None:
    if job.folder is None:
        return None
    system, remarks = job.config.system, []
    files: dict[str, Any] = {"case": portable(system.case)} | (
        {"dynamics": portable(system.dynamics)} if system.dynamics else {}
    )
    files |= {key: portable(file) for key in ("sub", "mon") if (file := getattr(system, key))}
    files |= {"slack_bus": system.slack_bus} if system.slack_bus else {}
    files |= {"frequency_hz": system.frequency_hz} if system.frequency_hz else {}
    config, planning = job.config, load_config(["criteria=planning"]).criteria
    is_classical = "model=classical" in config.origin.overrides
    if config.model == "steady":
        files.pop("dynamics", None)
    elif not len(grid.machines) and (is_classical or _settings(config)):  # the user asks about the swing
        job.write("machines.csv", TYPICAL)
        grid, files["dynamics"] = (
            grid_of(replace(config, system=replace(system, dynamics=str(job.folder / "machines.csv")))),
            "machines.csv",
        )
        remarks.append(
            "The case has no machine data, so machines.csv holds TYPICAL figures. Put in your own."
        )
    elif not len(grid.machines):
        config = replace(config, model="steady")
        remarks.append(
            "The case has no machine data, so the study has model=steady: power flows alone, and transient "
            "stability NOT checked. For that, inspect it with dynamics=FILE, or with model=classical for "
            "typical machines."
        )
    elif has_own_models(grid) and not is_classical:
        config = replace(config, model="detailed")
    starter = starter_study(grid, corridors, system, config, planning, config.certify.window_factor)
    name, remarks = "my_" + re.sub(r"\W", "_", grid.name, flags=re.ASCII), remarks + starter.remarks
    text = yaml.safe_dump(
        files | starter.keys, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
    comments = "".join(f"# {remark}\n" for remark in [*HEADER, *remarks])
    job.write(f"system/{name}.yaml", (comments + text.replace("${", r"\${")).encode())
    job.note([*remarks, *starter.notices])
    file = job.folder / "system" / f"{name}.yaml"
    front = ["ttc", "--config-dir", str(job.folder), f"system={name}"]
    front += [] if config.model == "steady" else _settings(job.config)
    commands = {f"A starter study is in {file}. For the front of its corridors:": front}
    if starter.transfer:
        commands["For a transfer across the first, with each of their ties out in turn:"] = [
            *front,
            *("task=transfer", *starter.transfer, "fault=n1_corridors"),
        ]
    for heading, words in commands.items():
        job.screen.say(heading)
        job.screen.say(f"  {list2cmdline(words) if os.name == 'nt' else shlex.join(words)}", "bold")
    return name


def _settings(config: RunConfig) -> list[str]:
    """Those of the models."""
    words, stand_ins = list[str](), config.stand_ins
    if isinstance(stand_ins, dict):
        stand_ins = "{" + ",".join(f"{name}:{to or 'none'}" for name, to in stand_ins.items()) + "}"
    words += [f"stand_ins={stand_ins}"] * (stand_ins != "none")
    files = ",".join(json.dumps(file, ensure_ascii=False) for file in config.model_files)
    words += [f"model_files=[{files}]"] * bool(files)
    if config.load_model != RunConfig.load_model:
        words += ["load_model=" + re.sub(r'[" ]', "", json.dumps(config.load_model))]
    words += [
        f"motor.{key}={own}" for key, own in asdict(config.motor).items() if own != getattr(MotorSpec, key)
    ]
    return words + [f"shaft={config.shaft}"] * (config.shaft != RunConfig.shaft)
