"""task=admit: which dispatches a run's limit equations admit, and the least redispatch for the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ttc_gpu.config.schema import STUDY_KEYS
from ttc_gpu.config.stored import stored_config
from ttc_gpu.errors import InputError
from ttc_gpu.front.panel import fine_backend
from ttc_gpu.limits.programme import least_redispatch, mw_a_unit
from ttc_gpu.report.findings import models_run
from ttc_gpu.report.tables import own_columns
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.limit_equations import read_equations, terms_for
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.columns import evaluation_table
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.points import Points, read_dispatches

READS = ("points", "run")


def run(job: Job, points: Points | None = None) -> Result:
    if job.config.run is None:
        raise InputError("task=admit: give run=DIR, the folder of a task=limits, and points=FILE.csv")
    earlier = job.earlier_run()
    stored, notices = stored_config(earlier), list[str]()
    config = job.config = replace(
        job.config, **{key: getattr(stored, key) for key in (*STUDY_KEYS, "scenarios", "seed")}
    )
    terms = terms_for(config, study_of(config))
    study, equations = terms.study, read_equations(earlier, terms, notices)
    given = read_dispatches(study, config.points if points is None else points, notices)
    x, own = given.x, own_columns(study, given, notices)
    job.announce(study)
    job.note(notices)

    with (
        job.confirming(study, fine_backend(config.backend, config.certify)) as fine,
        LongRun(study, fine.engine.spec, config.certify.window_factor) as long_run,
        job.timed("admit"),
    ):
        runs, checks = fine.evaluate(x, keep_margins=True), fine.checks
        assert runs.margins is not None
        acceptable, room = checks.violation_before(runs.margins) == 0, equations.headroom(x, runs.flows_mw)
        admitted, moved = acceptable & equations.admits(x, runs.flows_mw), np.full(x.shape, np.nan)
        with job.screen.progress("Redispatching", int((~admitted).sum())) as advance:
            for row in np.flatnonzero(~admitted):
                in_range = ((study.lower <= x[row]) & (x[row] <= study.upper))[terms.added].all()
                found = (
                    least_redispatch(fine, equations, x[row], terms.added, long_run.passes)
                    if in_range
                    else None
                )
                moved[row] = np.nan if found is None else found
                advance(1)
        mended, confirmed = np.isfinite(moved).all(axis=1), np.zeros(len(x), dtype=bool)
        if mended.any():
            confirmed[mended] = fine.evaluate(moved[mended]).secure

        holds = np.zeros(len(x), dtype=bool)
        if swings := not study.model.steady:
            holds[admitted] = long_run.holds(x[admitted])
    refuted = (admitted & ~runs.secure) | (mended & ~confirmed)
    moved[~confirmed] = np.nan  # what was not confirmed is not offered
    worst_check = np.array(checks.names_before_fault, dtype=object)[
        runs.margins[:, np.flatnonzero(checks.before_fault)].argmin(axis=1)
    ]
    tightest = np.array([*equations.names, ""], dtype=object)[
        np.c_[np.nan_to_num(room), np.full(len(x), np.inf)].argmin(axis=1)
    ]
    scored = evaluation_table(study, runs)
    columns = {
        "admitted": admitted,
        "held_back_by": np.where(admitted, "", np.where(acceptable, tightest, worst_check)),
    }
    columns |= {f"headroom_{number}": each for number, each in enumerate(room.T, 1)}
    columns |= {name: scored[name] for name in ("secure", "outcome", "contingency", "binding")}
    if swings:
        columns["holds"] = pd.Series(holds, dtype=object).where(admitted)
    columns["redispatch_mw"] = np.where(admitted, 0, np.abs(moved - x) @ mw_a_unit(study))
    columns["redispatch_secure"] = pd.Series(confirmed, dtype=object).where(~admitted)
    columns |= {f"new_{name}": each for name, each in zip(study.control_names, moved.T, strict=True)}
    table = pd.concat([scored[terms.names], pd.DataFrame(columns)], axis=1)
    if stale := [name for name in own if name in table]:
        job.note([f"Your columns with the name of a result are not kept: {', '.join(stale)}"])
    table = table.join(own.drop(columns=stale))
    job.discard("summary.json")
    job.write_table("admitted.csv", table)

    counts = {
        "points": len(x),
        "admitted": admitted.sum(),
        "redispatched": confirmed.sum(),
        "refuted": refuted.sum(),
    }
    counts["without_a_redispatch"] = (~admitted & ~confirmed).sum()
    if swings:
        counts["slip_later"] = (admitted & runs.secure & ~holds).sum()
    _show(job, table, counts)
    return job.finish(
        table,
        models_run(study.model) | counts | {"equations": equations.names},
        ok=not (refuted.any() or counts["without_a_redispatch"]),
    )


def _show(job: Job, table: pd.DataFrame, counts: dict[str, int]) -> None:
    screen = job.screen
    screen.say(f"{counts['admitted']:,} of {counts['points']:,} dispatches are admitted.", "bold")
    for cause, count in table.loc[~table["admitted"], "held_back_by"].value_counts().items():
        screen.say(f"  {count:,} held back by {cause}")
    if counts["redispatched"]:
        secure = "secure in the long run too" if "holds" in table else "secure by its power flows"
        screen.say(
            f"For {counts['redispatched']:,} of the others, a redispatch of at most "
            f"{table['redispatch_mw'].max():,.1f} MW is admitted, and {secure}."
        )
    if counts["without_a_redispatch"]:
        screen.say(f"For {counts['without_a_redispatch']:,}, no secure redispatch was found.", "bold red")
    if counts.get("slip_later"):
        screen.say(
            f"{counts['slip_later']:,} that are admitted lose synchronism after the window. Do not "
            "operate at those whose `holds` is false.",
            "bold yellow",
        )
    if counts["refuted"]:
        screen.say(
            f"{counts['refuted']:,} that the equations admit are NOT secure. Do not use these equations.",
            "bold red",
        )
