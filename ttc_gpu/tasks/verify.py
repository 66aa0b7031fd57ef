"""task=verify: put a finished run's front, or any dispatches, through every check and through ANDES."""

from ttc_gpu.config import with_stored_study
from ttc_gpu.errors import InputError
from ttc_gpu.front.panel import fine_backend
from ttc_gpu.report.tables import add_long_run, checked_table, own_columns
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.page_data import write_page
from ttc_gpu.runs.publish import all_checked, check_in_andes, long_window_s, publish
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.nose import nose_columns
from ttc_gpu.study.points import Points, read_dispatches

READS = ("points", "run")


def run(job: Job, points: Points | None = None) -> Result:
    points = job.config.points if points is None else points
    on_front = points is None
    if job.config.run is not None:
        earlier = job.earlier_run()
        job.config = with_stored_study(job.config, earlier)
        points = earlier / "front.csv" if points is None else points
    elif points is None:
        raise InputError("task=verify: give run=DIR, a finished run's folder, or points=FILE.csv")
    config = job.config
    study, andes_points = study_of(config), config.verify.count(auto=None)
    notices, backend = list[str](), fine_backend(config.backend, config.certify)
    given = read_dispatches(study, points, notices)
    x, own = given.x, own_columns(study, given, notices)

    with (
        job.confirming(study, backend) as fine,
        job.timed("certify"),
    ):
        job.announce(study)
        job.note(notices)
        with job.screen.progress("Rechecking"):
            evaluation = fine.evaluate(x)
            table = checked_table(study, evaluation, "float64").assign(
                **nose_columns(study, x, config.backend)
            )
            if not study.model.steady:
                with Evaluator(study.with_window(long_window_s(job)), backend) as longer:
                    add_long_run(table, longer.evaluate(x))
    andes = check_in_andes(job, study, evaluation, table, andes_points, on_front)
    table = table.join(own)
    found = publish(job, study, table, "verified.csv", andes)
    write_page(job, study, table, found)
    return job.finish(table, found, ok=all_checked(job, table, andes))
