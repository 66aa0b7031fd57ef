"""task=scenarios: a front for each scenario of wind, sun and load, and their envelopes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.errors import InputError
from ttc_gpu.limits.scenarios import scenarios_of
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.findings import models_run
from ttc_gpu.report.regions import envelopes_figure
from ttc_gpu.runs.gather import Finished, tally, write_fronts
from ttc_gpu.runs.job import FOR_PRINT, Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.search.attainment import Attainment
from ttc_gpu.tasks import optimize

READS = ()
SAMPLED, ANDES_POINTS = 8, 2


def run(job: Job) -> Result:
    config, screen, study = job.config, job.screen, study_of(job.config)
    scenarios, percentiles = (
        scenarios_of(config.system, config.scenarios, config.seed, SAMPLED),
        config.scenarios.percentiles,
    )
    if not scenarios or not all(0 <= share <= 100 for share in percentiles):
        raise InputError("scenarios: count must be at least 1, and percentiles from 0 to 100")
    variants = [replace(config, task="optimize", system=each.applied(config.system)) for each in scenarios]
    for variant in variants:
        study_of(variant)
    job.discard("summary.json", "envelopes.csv", "envelopes.png", "envelopes.pdf")
    job.mark_begun()
    job.existing = study.existing
    runs, fronts, rows = {}, {}, []
    for number, (scenario, variant) in enumerate(zip(scenarios, variants, strict=True), 1):
        screen.say(f"\nScenario {scenario.name}", "bold")
        result = job.run_part(f"scenario{number}", variant, partial(optimize.run, auto_andes=ANDES_POINTS))
        runs[scenario.name] = Finished(result.summary, result.table)
        fronts[scenario.name] = result.table.loc[result.table["secure"], study.flow_columns].to_numpy()
        rows.append(
            {
                "scenario": scenario.name,
                "load": scenario.load,
                **scenario.outputs,
                "ok": result.ok,
                **runs[scenario.name].headline,
            }
        )
    table = pd.DataFrame(rows).drop(columns="seconds")
    job.write_table("scenarios.csv", table)
    write_fronts(job, runs)
    screen.frame(table.drop(columns=["ok", "binding"]))
    counts = models_run(study.model) | tally(job, runs)
    if empty := [name for name, flows in fronts.items() if not len(flows)]:
        screen.say(f"Nothing is secure in scenario {', '.join(empty)}, so there is no envelope.", "bold red")
        return job.finish(table, counts | {"without_a_front": empty}, ok=False)

    reached, parts = Attainment.of(list(fronts.values())), {}
    for name, share in {
        "conservative": 0.0,
        **{f"percentile {share:g}": share for share in percentiles},
    }.items():
        summarise = partial(np.percentile, q=share, method="lower")
        points, setter = (
            reached.points(summarise),
            (reached.reach == summarise(reached.reach, axis=0)).argmax(axis=0),
        )
        kept = search.non_dominated(-points.round(9))
        parts[name] = pd.DataFrame(points[kept], columns=study.flow_columns).assign(
            envelope=name, set_by=np.array(list(fronts))[setter[kept]]
        )
    job.write_table("envelopes.csv", pd.concat(parts.values()))
    envelopes, set_by = (
        {name: part[study.flow_columns].to_numpy() for name, part in parts.items()},
        parts["conservative"]["set_by"],
    )
    job.write_figure(
        "envelopes", lambda: envelopes_figure(study, fronts, envelopes, set_by.tolist()), FOR_PRINT
    )
    total_mw = envelopes["conservative"].sum(axis=1).max()
    screen.say(
        f"Every scenario allows {total_mw:.1f} MW in all{quoted_with(study.existing)}. The conservative "
        f"envelope is set by {', '.join(set_by.unique())}."
    )
    found = {
        "scenarios": table.to_dict("records"),
        "conservative_total_mw": total_mw,
        "set_by": set_by.value_counts().to_dict(),
    }
    return job.finish(table, counts | found, ok=bool(table["ok"].all()))
