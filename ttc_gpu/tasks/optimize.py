"""task=optimize: search for the front, certify it, and check it in ANDES."""

from typing import Any

from ttc_gpu.arrays import join
from ttc_gpu.report.findings import describe_point, show_points, title
from ttc_gpu.report.tables import add_long_run, checked_table
from ttc_gpu.study.certify import certify
from ttc_gpu.study.optimize import Found, search_fronts
from ttc_gpu.study.study import Study
from ttc_gpu.tasks.job import Job
from ttc_gpu.tasks.publish import check_in_andes, publish
from ttc_gpu.tasks.result import Result
from ttc_gpu.tasks.study import study_of

ANDES_POINTS = 10
READS = ()


def run(job: Job) -> Result:
    config, screen = job.config, job.screen
    study, andes_points = study_of(config), config.verify.count(auto=ANDES_POINTS)
    screen.say(title(study), "bold")
    with job.evaluator(study) as evaluator:
        if evaluator.engine.on_gpu and config.seeds == 1 and config.optimizer.batch is None:
            screen.say("A GPU wants thousands of dispatches at once: try seeds=50, or optimizer.batch=2000.")
        seeds = range(config.seed, config.seed + config.seeds)
        with job.timed("search"), screen.progress("Searching", config.evaluations * len(seeds)) as advance:
            runs = search_fronts(evaluator, config.optimizer, seeds, config.evaluations, advance)
            found = Found(join([each.history for each in runs]))
        screen.say(
            f"{config.optimizer.name} tried {evaluator.evaluations:,} dispatches in "
            f"{job.seconds['search']:.1f} s on the {evaluator.engine.name} engine."
        )
        with job.timed("certify"), screen.progress("Certifying"):
            front = certify(evaluator, found, config.certify)

    table = checked_table(study, front.points, "float64").assign(pulled_back_mw=front.pulled_back_mw)
    add_long_run(table, front.long_run)
    check_in_andes(job, study, front.points, table, andes_points)
    summary = {"optimizer": config.optimizer.name, "seed": config.seed, "seeds": config.seeds}
    summary |= publish(job, study, table, "front.csv")

    pulled = front.pulled_back_mw[front.pulled_back_mw > 0]
    summary |= {"pulled_back_points": len(pulled), "unrecovered_points": front.unrecovered}
    if len(pulled):
        screen.say(
            f"The float64 recheck pulled back {len(pulled)} of them, by at most {pulled.max():.2g} MW."
        )
    if front.unrecovered:
        screen.say(f"Left out, as no pull made them pass the float64 recheck: {front.unrecovered}.", "yellow")
    job.discard("least_violating.csv")
    if found.archive is None:
        summary |= {"least_violating": _show_least_violating(job, study, found, evaluator.engine.name)}
    elif not len(table):
        screen.say("No secure dispatch is left after the recheck.", "bold red")
    return job.finish(table, summary, ok=bool(len(table) and table["secure"].all()))


def _show_least_violating(job: Job, study: Study, found: Found, engine: str) -> dict[str, Any]:
    table = checked_table(study, found.least_violating, engine)
    job.write_table("least_violating.csv", table)
    point = describe_point(study, table, 0)
    job.screen.say(f"No secure dispatch was found. The nearest fails on {point['binding']}.", "bold red")
    show_points(job.screen, study, {"Least violating": point})
    job.screen.say(", ".join(f"{name}={value:g}" for name, value in point["controls"].items()))
    return point
