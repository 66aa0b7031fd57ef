"""task=limits: the front, and the limit equations and the nomogram within which any dispatch is secure."""

import json
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.engine import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.limits.nomogram import Effort, Nomogram, build_nomogram, cap_gains
from ttc_gpu.limits.scenarios import scenarios_of
from ttc_gpu.report.nomogram_words import SKIPPED, describe_nomogram, nomogram_words
from ttc_gpu.report.regions import nomogram_figure
from ttc_gpu.runs.folder import FORMAT_VERSION
from ttc_gpu.runs.job import FOR_PRINT, Job, plain
from ttc_gpu.runs.limit_equations import FILES, TABLE, find_equations, terms_for
from ttc_gpu.runs.page_data import write_page
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.columns import evaluation_table
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.study.study import Study
from ttc_gpu.tasks.optimize import find_front

READS = ()
CAP_EFFORT = 0.25  # a cap's gain is only advice
MOST_SHOWN, NEAREST_SHOWN = 15, 5  # equations written out on the screen, and those named if there are more


def run(job: Job) -> Result:
    config, screen, spec = job.config, job.screen, job.config.nomogram
    if not spec.build and config.equations.count == 0:
        raise InputError(
            "nomogram=false and equations.count=0 leave no limit to find; task=optimize gives the front"
        )
    study = study_of(config)
    if spec.at is not None and (len(spec.at) != len(study.corridors) or not np.isfinite(spec.at).all()):
        raise InputError(f"nomogram.at: give the MW of each corridor, as [{','.join(study.corridor_names)}]")
    scenarios = scenarios_of(config.system, config.scenarios, config.seed, 0)
    studies = [study, *(study_of(replace(config, system=each.applied(config.system))) for each in scenarios)]
    terms = terms_for(config, study) if config.equations.count != 0 else None
    job.discard(
        *FILES,
        *(f"nomogram.{kind}" for kind in ("json", "png", "pdf")),
        "inequalities.csv",
        "breakpoints.csv",
        "failures.csv",
    )
    table, summary, ok = find_front(job, study)
    front = table.loc[table["secure"], study.flow_columns].to_numpy()
    if not len(front):
        return job.finish(table, summary, ok=False)

    backend, failures, is_answered = job.evaluators[0].engine.spec, None, True
    if spec.build:
        nomogram, summary["nomogram"] = _find_nomogram(job, studies, front, backend, ok)
        # Where flows alone make nothing safe, the equations are the answer.
        is_answered = summary["nomogram"]["holds"] or (nomogram.region.empty and terms is not None)
        failures = nomogram.failures
    else:
        summary["nomogram"] = {
            "built": False,
            "holds": False,
            "operating_point_mw": spec.at,
            "words": [SKIPPED],
        }
        screen.say(SKIPPED)
    if terms:
        dispatches = table.loc[table["secure"], study.control_names].to_numpy(dtype=float)
        equations = summary["equations"] = find_equations(job, terms, dispatches, backend)
        screen.say(f"\n{equations['words'][0]}", "bold" if equations["holds"] else "bold red")
        _show_equations(job, equations["equations"])
        for line in equations["words"][1:]:
            screen.say(line)
        ok = ok and equations["holds"]
    write_page(job, study, table, summary, failures)
    return job.finish(table, summary, ok=ok and is_answered)


def _show_equations(job: Job, equations: list[dict[str, Any]]) -> None:
    if len(equations) <= MOST_SHOWN:
        for each in equations:
            job.screen.say(f"  {each['name']}\n    {each['text']}")
        return
    job.screen.say(f"They are in {TABLE}. Those with the least room at the case's own dispatch:")
    for each in sorted(equations, key=lambda each: each["headroom"])[:NEAREST_SHOWN]:
        job.screen.say(f"  {each['name']}: {each['headroom']:,.1f}")


def _find_nomogram(
    job: Job, studies: list[Study], front: Floats, backend: BackendSpec, front_passed: bool
) -> tuple[Nomogram, dict[str, Any]]:
    """Writes its files, and returns it with summary.json's `nomogram`. Each scenario has a study."""
    config, screen, spec, study = job.config, job.screen, job.config.nomogram, studies[0]
    effort = Effort(spec, config.evaluations, config.samples, config.seed)
    with ExitStack() as stack, job.timed("nomogram"), screen.progress("Looking for failures"):
        evaluators = [
            stack.enter_context(Confirming(each, backend, config.certify.window_factor)) for each in studies
        ]
        nomogram = build_nomogram(evaluators, front, effort)
        at = np.array(spec.at or evaluators[0].before_fault(study.base_dispatch).flows_mw[0])
        caps = cap_gains(studies, backend, nomogram, front, effort.share(CAP_EFFORT))
    found: dict[str, Any] = describe_nomogram(study, nomogram, front, at) | {
        "built": True,
        "margin_mw": spec.margin_mw,
        "scenarios": len(studies),
        "caps": caps,
        "front_passed": front_passed,
        "upgrades": study.upgrades,
    }
    found["words"] = nomogram_words(study, nomogram, found)
    if study.upgrades and found["holds"]:
        found["words"].append(f"It holds ONLY with these upgrades: {study.upgrades}.")
    for line in found["words"]:
        screen.say(line)

    region = nomogram.region
    if found["holds"]:  # limits that failed their test are not exported
        job.write_table(
            "inequalities.csv", pd.DataFrame(region.a, columns=study.flow_columns).assign(at_most_mw=region.b)
        )
        job.write_table("breakpoints.csv", pd.DataFrame(region.vertices(), columns=study.flow_columns))
        job.write(
            "nomogram.json",
            json.dumps(
                plain({"format_version": FORMAT_VERSION, "model": config.model, **found}), indent=2
            ).encode(),
        )
    job.write_table("failures.csv", evaluation_table(study, nomogram.failures))
    corners = np.array(found["breakpoints"]).reshape(-1, len(study.corridors))
    job.write_figure(
        "nomogram", lambda: nomogram_figure(study, front, nomogram.failures.flows_mw, corners, at), FOR_PRINT
    )
    return nomogram, found
