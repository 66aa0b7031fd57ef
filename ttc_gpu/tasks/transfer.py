"""task=transfer: raise a source and lower a sink. How far?"""

from dataclasses import replace
from typing import Any

import numpy as np

from ttc_gpu.config import config_yaml
from ttc_gpu.engine import Batches
from ttc_gpu.front.panel import reruns_all
from ttc_gpu.report.existing import ADVICE
from ttc_gpu.report.findings import checked_by, models_run, title
from ttc_gpu.report.pv import pv_words
from ttc_gpu.report.screening import FILE, screening_notice, screening_table
from ttc_gpu.report.transfer_margins import margins_figure, margins_table, transfer_words
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.publish import all_checked, check_in_andes
from ttc_gpu.runs.pv import write_pv
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.runs.transfer_limit import TransferLimit, dispatch_table, figures_of, find_limit, scan_rows
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.nose import nose_columns

READS = ("source", "sink", "case", "dynamics")
SHOWN_ROWS = 10


def run(job: Job) -> Result:
    config = job.config = with_case(job.config)
    transfer, screen = transfer_of(config), job.screen
    study = transfer.study
    job.announce(study)
    with job.evaluator(study, batches=Batches.of(scan_rows(job, study))) as evaluator:
        limit = find_limit(job, transfer, evaluator)
    scanned, has_limit = limit.scanned, limit.limit_mw == limit.limit_mw
    point = replace(limit.point, margins=None)
    andes = check_in_andes(job, study, point, limit.row, config.verify.count(auto=0))
    ok = has_limit and all_checked(job, limit.row, andes)

    found = figures_of(job, limit)
    found["andes"] = andes
    found["checked_by"] = checked_by(
        study, andes, config.certify.step_s, found.get("long_run_s", 0), reruns_all(study, config.certify)
    )
    if not has_limit and study.existing is None:
        found["if_allowed"] = _if_allowed(job)
    assert scanned.elements is not None
    tables = {
        "transfer": scanned.table,
        "elements": scanned.elements,
        "margins": margins_table(scanned),
        "dispatch": dispatch_table(limit),
    }
    job.discard("summary.json", "report.html", FILE)
    followed = limit.screening.scanned if limit.screening else None
    tables["limit"] = limit.row.assign(**nose_columns(study, point.x, config.backend, followed))
    if limit.screening:
        job.note([screening_notice(found["screen"], has_limit)])
        job.write_table(FILE, screening_table(study, limit.screening, has_limit))
    for name, table in tables.items():
        job.write_table(f"{name}.csv", table)
    heading = f"From {transfer.source} to {transfer.sink}\n{title(study)}"
    if followed is not None:
        heading += f"\nThese curves are of the {len(followed):,} contingencies that were scanned"
    drawn_mw = np.nan if found["incremental_mw"] is None else found["incremental_mw"]
    job.write_figure("transfer", lambda: margins_figure(heading, tables["margins"], drawn_mw))
    found["nose"], tables["pv"] = write_pv(job, study, heading, drawn_mw, followed)
    _write_page(job, limit, found, tables)

    if len(limits := scanned.table.dropna(subset="limit_mw")):
        screen.frame(limits[["limit_mw", "contingency", "binding"]].head(SHOWN_ROWS))
    for line in transfer_words(found):
        screen.say(line, "bold" if ok else "bold red")
    screen.say(pv_words(found["nose"]))
    screen.say(
        f"The sink {'raises load' if transfer.sink_by == 'load' else 'lowers generation'}. The path was "
        f"scanned every {scanned.mw[1]:.3g} MW"
        + ("." if study.model.steady else f", and up to the limit for {found['long_run_s']:g} s.")
    )
    if has_limit:
        screen.say(found["checked_by"])
    return job.finish(scanned.table, models_run(study.model) | found, ok)


def _if_allowed(job: Job) -> dict[str, Any] | None:
    """What existing_violations=allow would give, where that is anything else."""
    transfer = transfer_of(replace(job.config, existing_violations="allow"))
    study = transfer.study
    if not (study.existing and (study.existing.violations or study.existing.left_out)):
        return None
    job.existing = study.existing
    job.notices.append(ADVICE)
    with Evaluator(study, job.evaluators[0].engine.spec) as evaluator:
        limit = find_limit(job, transfer, evaluator)
    figures = figures_of(job, limit)
    if figures["screen"] and figures["incremental_mw"] is not None:
        unrun, count = (figures["screen"][key] for key in ("not_run_between", "contingencies"))
        job.note(
            [
                f"The figure that allow would give is screened: {unrun:,} of {count:,} contingencies "
                "were run at zero and there, but NOT between"
            ]
        )
    return {
        key: figures[key]
        for key in ("screen", "incremental_mw", "ttc_mw", "atc_mw", "limited_by", "quoted_with")
    }


def _write_page(job: Job, limit: TransferLimit, found: dict[str, Any], tables: dict[str, Any]) -> None:
    if not (job.folder and job.config.report):
        return
    from ttc_gpu.report.transfer_page import transfer_html

    study, first = limit.transfer.study, (found["limiting"] or [{}])[0].get("contingency")
    fault = study.fault_names.index(first) if first in study.fault_names else int(limit.point.fault[0])
    with job.timed("report"), Evaluator(study, job.config.backend.on_cpu()) as evaluator:
        trace = None if study.model.steady else evaluator.trace(limit.point.x, fault)
        summary = found | {"notices": job.notices}
        job.write(
            "report.html",
            transfer_html(study, summary, tables, job.existing, trace, fault, config_yaml(job.config)),
        )
