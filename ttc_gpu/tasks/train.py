"""task=train: a classifier for later searches to start from, and its record on held-out dispatches."""

from dataclasses import replace

import pandas as pd

from ttc_gpu.errors import InputError
from ttc_gpu.front.digests import fingerprint
from ttc_gpu.front.features import Features
from ttc_gpu.front.training import examples
from ttc_gpu.report.findings import models_run, title
from ttc_gpu.report.roc import classifier_figure, scores
from ttc_gpu.runs.compute import method_of
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.surrogate.classifier import Classifier
from ttc_gpu.surrogate.screen import FEWEST_OF_A_CLASS
from ttc_gpu.surrogate.settings import SurrogateSpec
from ttc_gpu.surrogate.store import classifier_json

READS = ()


def run(job: Job) -> Result:
    config, screen = job.config, job.screen
    study, method = study_of(config), replace(method_of(config), surrogate=SurrogateSpec("none"))
    if study.model.steady and len(study.model.faults) == 1:
        raise InputError(
            "task=train: under model=steady and one contingency, the power flows that a classifier reads "
            "already give the verdict, so it has nothing to learn; give a list, such as fault=n1"
        )
    job.announce(study)
    with job.evaluator(study) as evaluator, job.timed("label"), screen.progress("Labelling"):
        training, held_out = (examples(evaluator, config.samples, method, config.seed + n) for n in range(2))
    secure, count = int(training.secure.sum()), len(training.secure)
    job.discard("summary.json", "classifier.json", "classifier.png", "held_out.csv")
    if min(secure, count - secure) < FEWEST_OF_A_CLASS:
        passed = "the first contingency" if study.model.steady else "the steady checks"
        screen.say(
            f"Of {count:,} dispatches that pass {passed}, {secure:,} are secure: nothing to learn.",
            "bold red",
        )
        return job.finish(pd.DataFrame(), models_run(study.model) | {"training_dispatches": count}, ok=False)

    classifier = Classifier.fit(training.features, training.secure)
    probability, near = classifier.probability(held_out.features), held_out.near_boundary
    groups = {
        name: (held_out.secure[rows], probability[rows])
        for name, rows in {"overall": near | ~near, "sampled": ~near, "near the boundary": near}.items()
    }
    failing = "insecure" if study.model.steady else "unstable"
    record = {name: scores(*group, failing) for name, group in groups.items()}
    table = pd.DataFrame([{"held_out": name, **row} for name, row in record.items()])
    job.write_table("held_out.csv", table)
    job.write("classifier.json", classifier_json(classifier, Features(study).names, fingerprint(study)))
    job.write_figure("classifier", lambda: classifier_figure(title(study), groups, failing))
    screen.frame(table)
    if job.folder:
        screen.say(f"To start a search from it, add surrogate.model={job.folder / 'classifier.json'}")
    return job.finish(
        table, models_run(study.model) | {"training_dispatches": count, "held_out": record}, ok=True
    )
