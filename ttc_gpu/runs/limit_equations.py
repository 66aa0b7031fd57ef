"""The stage of task=limits that derives limit equations and writes them, and how they are read back."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats, take
from ttc_gpu.config import RunConfig
from ttc_gpu.engine import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.front.andes_check import andes_gaps, detailed_models, verify_in_andes
from ttc_gpu.front.panel import fine_backend
from ttc_gpu.limits.derivation import derive, rounds
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.programme import Programme, solve
from ttc_gpu.limits.scenarios import scenarios_of
from ttc_gpu.limits.terms import BOUND, NAME, Terms, terms_of
from ttc_gpu.report.equation_words import equation_words, equations_table, written_out
from ttc_gpu.report.lp_file import lp_text
from ttc_gpu.runs.folder import FORMAT_VERSION, read_record
from ttc_gpu.runs.job import Job, plain
from ttc_gpu.runs.publish import verified_model
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming, LongRun
from ttc_gpu.security.memo import digest
from ttc_gpu.study.study import Study
from ttc_gpu.text import TypedTable, naming

TABLE, RECORD, PROGRAMME = FILES = tuple(f"limit_equations.{kind}" for kind in ("csv", "json", "lp"))
ANDES_ROWS = 2
LONG_RUNS, FEWEST_LONG_RUNS = 200, 10  # of the hardest admitted dispatches; fewer under a list


def terms_for(config: RunConfig, study: Study) -> Terms:
    scenarios = scenarios_of(config.system, config.scenarios, config.seed, 0)
    return terms_of(study, config.system, scenarios, lambda system: study_of(replace(config, system=system)))


def _in_andes(job: Job, study: Study, hardest: Evaluation) -> dict[str, int] | None:
    config, asked = job.config, job.config.verify.count(auto=ANDES_ROWS)
    count = ANDES_ROWS if asked is None else asked
    detailed = detailed_models(study) if verified_model(config) == "detailed" and count else None
    if not count or andes_gaps(study, detailed):
        return None
    rows, threads = take(hardest, slice(count)), config.backend.threads
    verdict = verify_in_andes(
        study, rows, None, config.certify, threads, None, detailed, on_front=False
    ).verdict
    return {name: int((verdict == name).sum()) for name in ("secure", "insecure", "unchecked")}


def _share_of_holding(
    fast: Evaluator, factor: float, equations: Equations, secure: Evaluation | None
) -> float:
    """Of the fresh dispatches that are secure and keep synchronism in the long run, those admitted."""
    if not secure:
        return np.nan
    with LongRun(fast.study, fast.engine.spec, factor) as long_run:
        holding = take(secure, long_run.holds(secure.x))
    return float(equations.admits(holding.x, holding.flows_mw).mean()) if len(holding) else np.nan


def find_equations(job: Job, terms: Terms, front: Floats, backend: BackendSpec) -> dict[str, Any]:
    """Returns summary.json's `equations`."""
    config, study = job.config, terms.study
    factor, swings = config.certify.window_factor, not study.model.steady
    with (
        job.timed("equations"),
        Confirming(study, backend, factor) as fast,
        Confirming(study, fine_backend(config.backend, config.certify), factor) as fine,
        LongRun(study, fine.engine.spec, factor) as long_run,
    ):
        own = terms.widened(study.base_dispatch[None, ~terms.added])

        def optimum(equations: Equations) -> Programme | None:
            return solve(fine, equations, own[0], terms.added, nearest=False)

        def fails_later(equations: Equations) -> Evaluation | None:
            best = optimum(equations) if swings else None
            return None if not best or long_run.passes(best.x)[0] else fine.evaluate(best.x)

        with job.screen.progress("Fitting limit equations", rounds(study, config.equations)) as advance:
            derived = derive(
                fast, fine, terms.widened(front), config.equations, config.seed, advance, fails_later
            )
        equations, test = derived.equations, derived.tests[-1]
        andes = _in_andes(job, study, test.hardest) if derived.holds else None
        at_own, best = fine.evaluate(own), optimum(equations)
        best_secure = not best or bool(fine.evaluate(best.x).secure[0])
        best_holds = not best or bool(long_run.passes(best.x)[0])
        hardest = take(test.hardest, slice(max(LONG_RUNS // len(study.model.faults), FEWEST_LONG_RUNS)))
        slipping = int((~long_run.holds(hardest.x)).sum()) if swings else 0
        holding = _share_of_holding(fast, factor, equations, test.secure) if swings else np.nan
    confirmed = not (andes and andes["secure"] < sum(andes.values()))
    holds = derived.holds and best_secure and best_holds and confirmed
    rows = zip(
        equations.names, equations.a, equations.b, equations.headroom(own, at_own.flows_mw)[0], strict=True
    )
    found: dict[str, Any] = {
        "holds": holds,
        "equations": [
            {NAME: name, "text": written_out(row, bound, terms.names), "headroom": room}
            for name, row, bound, room in rows
            if holds
        ],
        "ranges": {each.name: [each.lower, each.upper] for each in study.controls},
        "window_s": study.criteria.window_s,
        "upgrades": study.upgrades,
        "margin": derived.margin,
        "settled": derived.is_settled,
        "draws": test.draws,
        "share_of_secure": test.secure_share,
        "share_of_holding": holding,
        "admits_own_dispatch": bool(equations.admits(own, at_own.flows_mw)[0] and at_own.secure[0]),
        "own_dispatch_is_secure": bool(at_own.secure[0]),
        "best": best
        and {
            "total_mw": best.flows_mw.sum(),
            "flows_mw": dict(zip(study.corridor_names, best.flows_mw, strict=True)),
            "controls": dict(zip(study.control_names, best.x, strict=True)),
            "secure": best_secure,
            "holds": best_holds,
        },
        "tests": [{name: asdict(count) for name, count in each.counts.items()} for each in derived.tests],
        "andes": andes,
        "long_run": {"window_s": long_run.window_s, "hardest": len(hardest), "slip": slipping},
    }
    if not swings:
        _drop_swing_figures(found)
    found["words"] = equation_words(found, config.equations.margin)
    if holds:  # equations that failed their test are not exported
        job.write_table(TABLE, equations_table(equations, terms.names))
        record = {"format_version": FORMAT_VERSION, "digest": digest(equations.a, equations.b)}
        record |= {"model": config.model, **found}
        job.write(RECORD, json.dumps(plain(record), indent=2).encode())
        if best:
            job.write(PROGRAMME, lp_text(study, equations, best, derived.is_settled))
    return found


def _drop_swing_figures(found: dict[str, Any]) -> None:
    del found["window_s"], found["long_run"], found["share_of_holding"]
    if found["best"]:
        del found["best"]["holds"]
    for test in found["tests"]:
        test["hardest"] = test.pop("float64")


def read_equations(run: Path, terms: Terms, notices: list[str]) -> Equations:
    if (record := read_record(run / RECORD)) is None:
        raise InputError(f"run: {run} has no limit equations; give a folder in which task=limits wrote them")
    with naming(run / TABLE):
        table = TypedTable(run / TABLE, [*terms.names, BOUND])
        figures = table.figures([*terms.names, BOUND]).reshape(-1, len(terms.names) + 1)
    equations = Equations(np.ascontiguousarray(figures[:, :-1]), figures[:, -1], table.texts(NAME))
    if digest(equations.a, equations.b) != record.get("digest"):
        notices.append(f"{TABLE} has been CHANGED since its test, whose evidence no longer holds")
    return equations
