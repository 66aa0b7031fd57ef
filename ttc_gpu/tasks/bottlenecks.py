"""task=bottlenecks: what holds a limit back, and what each remedy would buy."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.config import config_yaml, with_stored_study
from ttc_gpu.errors import InputError
from ttc_gpu.limits.bottlenecks.proposals import proposed
from ttc_gpu.limits.bottlenecks.remedy import Remedy, read_remedies
from ttc_gpu.report.bottlenecks import bottleneck_words, gains_figure
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.findings import knee_row, models_run, title
from ttc_gpu.report.tables import read_result
from ttc_gpu.runs.compute import compute_front
from ttc_gpu.runs.folder import read_record
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.remedies import Finder, OfFront, OfTransfer
from ttc_gpu.runs.remedy_tables import checked_in_andes, points_table, prices_table, ranking_table
from ttc_gpu.runs.resolve import study_of, with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study
from ttc_gpu.study.upgrades import Upgrade
from ttc_gpu.text import naming
from ttc_gpu.validation import require

READS = ("source", "sink", "case", "dynamics", "run")
FILES = ("summary.json", "report.html", "bottlenecks.png")
SHOWN_PRICES = 10


def run(job: Job) -> Result:
    if job.config.run is not None:
        require(
            job.config.case is job.config.dynamics is None,
            "run: it has its own case; drop case= and dynamics=",
        )
        job.config = with_stored_study(job.config, job.earlier_run())
    config = job.config = with_case(job.config)
    spec = config.remedies
    require(spec.most or spec.file, "remedies.most: with 0 and no remedies.file, there is nothing to try")
    own = read_remedies(Path(spec.file)) if spec.file else []
    finder = _with_its_limit(job, own)
    remedies = [*own, *_proposals(job, finder, own)] if finder else []
    if not (finder and finder.base.secure):
        return _without_a_limit(job, finder)

    limits = finder.tried(remedies)
    base, study, is_transfer = finder.base, finder.study, isinstance(finder, OfTransfer)
    job.note(base.notices)
    andes = checked_in_andes(job, base, limits, config.verify.count(auto=int(not is_transfer)))
    ranking = ranking_table(base, remedies, limits, [*map(Upgrade.of, config.system.upgrades)])
    prices = prices_table(base, remedies, limits)
    found = {
        **_sides(finder),
        "limit_mw": base.limit_mw if base.secure else None,
        "limited_by": base.cause,
        "quoted_with": quoted_with(study.existing),
        "smooth": finder.is_smooth if isinstance(finder, OfFront) else None,
        "slips_later_s": base.row["slips_later_s"][0] if "slips_later_s" in base.row else None,
        "shadow_prices": prices.to_dict("records"),
        "remedies": ranking.to_dict("records"),
        "andes": andes,
    }
    job.discard(*FILES)
    job.write_table("bottlenecks.csv", ranking)
    job.write_table("shadow_prices.csv", prices)
    job.write_table("dispatches.csv", points_table(base, remedies, limits))
    for row in ranking[ranking["notices"] != ""].itertuples():
        job.note([f"With {row.remedy}: {row.notices}"])
    words = bottleneck_words(study, found, ranking)
    if ranking["gain_mw"].notna().any():
        job.write_figure("bottlenecks", lambda: gains_figure(title(study), found, ranking))
    if job.folder and config.report:
        from ttc_gpu.report.bottlenecks_page import bottlenecks_html

        summary = found | {"notices": job.notices}
        page = bottlenecks_html(study, summary, ranking, prices, job.existing, config_yaml(config))
        job.write("report.html", page)

    _show(job, prices.head(SHOWN_PRICES)[["binding", "contingency", "price_mw", "per"]])
    _show(job, ranking[["remedy", "gain_mw", "cost", "binds_next"]].round({"gain_mw": 1}))
    ok = base.secure and not (
        andes["insecure"] or andes["unchecked"] or (andes["gaps"] and config.verify.points != "auto")
    )
    for line in words:
        job.screen.say(line, None if ok else "bold red")
    return job.finish(ranking, models_run(study.model) | found, ok)


def _show(job: Job, table: pd.DataFrame) -> None:
    if len(table):
        job.screen.frame(table.dropna(axis=1, how="all"))


def _sides(finder: Finder) -> dict[str, Any]:
    transfer = finder.transfer if isinstance(finder, OfTransfer) else None
    return {"source": transfer and transfer.source, "sink": transfer and transfer.sink}


def _with_its_limit(job: Job, own: list[Remedy]) -> Finder | None:
    """The user's remedies are checked first, so that a typing error does not wait for a search."""
    config = job.config
    is_transfer = config.source is not None or config.sink is not None
    finder = OfTransfer(job, transfer_of(config)) if is_transfer else OfFront(job, study_of(config))
    for remedy in own:
        try:
            finder.check(remedy)
        except InputError as error:
            cause = str(error).removeprefix("system.upgrades, ")
            raise InputError(
                f"{remedy.place}: {cause if len(remedy.upgrades) > 1 else cause.partition(': ')[2]}"
            ) from error
    job.announce(finder.study)
    if isinstance(finder, OfTransfer):
        finder.start()
        return finder
    x, must_hold = (_searched if config.run is None else _stored)(job, finder.study)
    if x is None:
        return None
    finder.study = replace(finder.study, must_hold=must_hold)
    with job.timed("remedies"), job.screen.progress("Climbing from the front's best transfer"):
        finder.start(x)
    return finder


def _searched(job: Job, study: Study) -> tuple[Floats | None, bool]:
    """The dispatch of the front's best transfer, and whether it had to hold over the long run."""
    computed = compute_front(job, study)
    points = computed.front.points
    return points.x[points.flows_mw.sum(axis=1).argmax()] if len(
        points
    ) else None, "must_hold" in computed.counts


def _stored(job: Job, study: Study) -> tuple[Floats | None, bool]:
    folder = job.earlier_run()
    with naming("run"):
        require(
            (folder / "front.csv").is_file(), f"{folder} has no front; for a transfer, give source= and sink="
        )
        table, summary = read_result(folder / "front.csv"), read_record(folder / "summary.json") or {}
        missing = [name for name in (*study.control_names, *study.flow_columns) if name not in table]
        require(not missing, f"{folder}'s front.csv has no column {', '.join(missing)}")
    if not table["secure"].any():
        return None, False
    x = table.loc[knee_row(study, table), study.control_names].to_numpy(dtype=float)
    return x, bool(summary.get("must_hold"))


def _proposals(job: Job, finder: Finder, own: list[Remedy]) -> list[Remedy]:
    base, spec = finder.base, job.config.remedies
    if not (spec.most and base.secure):
        return []
    with Evaluator(base.study, job.config.backend.on_cpu()) as evaluator:
        found = proposed(evaluator, base.point.x[0], base.bottlenecks, spec)
    found = [each for each in found if each.upgrades not in [remedy.upgrades for remedy in own]]
    if rest := found[spec.most :]:
        job.note([f"NOT tried, as remedies.most is {spec.most}: {'; '.join(each.name for each in rest)}"])
    taken = []
    for remedy in found[: spec.most]:
        try:
            finder.check(remedy)
        except InputError as error:
            job.note([f"NOT tried, as the study cannot take it: {remedy.name} ({error})"])
        else:
            taken.append(remedy)
    return taken


def _without_a_limit(job: Job, finder: Finder | None) -> Result:
    cause = finder.base.cause if finder else "the search found no secure dispatch; task=optimize says why"
    job.screen.say(f"There is no limit to raise, so NO remedy was tried: {cause}.", "bold red")
    if job.config.existing_violations != "allow":
        job.screen.say("If the case itself fails a check, existing_violations=allow sets that apart.")
    job.discard(*FILES, "shadow_prices.csv", "dispatches.csv")
    table = pd.DataFrame(columns=["remedy", "gain_mw"])
    job.write_table("bottlenecks.csv", table)
    return job.finish(table, {"limit_mw": None, "limited_by": cause, "remedies": []}, ok=False)
