"""What an interrupted task leaves in its folder, and how it goes on."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ttc_gpu.arrays import join, take
from ttc_gpu.config import RunConfig, config_yaml
from ttc_gpu.config.schema import Origin
from ttc_gpu.config.stored import stored_config
from ttc_gpu.errors import InputError
from ttc_gpu.front.certify import published_rows
from ttc_gpu.front.digests import is_as_released, whole_digest
from ttc_gpu.front.journal import Journal
from ttc_gpu.front.loop import Found
from ttc_gpu.report.tables import checked_table, withdraw
from ttc_gpu.runs.finished import TABLES
from ttc_gpu.runs.folder import read_record, write_file
from ttc_gpu.runs.job import CHECKPOINT, ORIGIN, Job
from ttc_gpu.security import memo
from ttc_gpu.study.study import Study

RESULTS = ("summary.json", "front.csv", "front.png", "knee.png", "report.html", "least_violating.csv")


def resumed(config: RunConfig) -> RunConfig:
    """The stopped run's own config, to go on in its own folder."""
    keys = [word.partition("=")[0] for word in config.origin.overrides]
    if other := [key for key in keys if key not in ("resume", "backend.threads", "backend.ray")]:
        raise InputError(f"{other[0]}: resume= goes on with the run's own settings, so it takes no others")
    folder = Path(str(config.resume)).expanduser()
    stored = stored_config(folder)
    if stored.task not in TABLES:
        raise InputError(
            f"resume: {folder} is of task={stored.task}, which keeps no checkpoint; run it again"
        )
    if origin := read_record(folder / CHECKPOINT / ORIGIN):
        stored.origin = Origin(origin["overrides"], origin["config_dir"])
    backend = replace(stored.backend, threads=config.backend.threads)
    backend.ray = config.backend.ray if "backend.ray" in keys else backend.ray
    return replace(stored, resume=str(folder), out=str(folder), overwrite=True, backend=backend)


@contextmanager
def remembering(job: Job) -> Iterator[None]:
    """Simulations inside are kept until the task is done."""
    if job.folder is None or job.config.task not in TABLES:
        yield
        return
    folder = job.folder / CHECKPOINT

    def save(content: bytes) -> None:
        job.mark_begun()
        write_file(folder / f"{content[:8].hex()}.kept", content)

    files = sorted(folder.glob("*.kept")) if job.config.resume else []
    store = memo.Memo(save, ((file, file.read_bytes()) for file in files))
    token = memo.active.set(store)
    try:
        yield
    except KeyboardInterrupt:
        store.flush()
        if folder.is_dir():
            job.screen.say(f"To go on: ttc resume={job.folder}")
        raise
    finally:
        memo.active.reset(token)
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def checkpointed(job: Job, study: Study) -> Iterator[None]:
    """Searches inside are journalled. Ctrl-C leaves the front so far; success leaves no checkpoint."""
    if job.folder is None:
        yield
        return
    folder = job.folder / CHECKPOINT

    def save(number: int, content: bytes) -> None:
        if not number:
            job.discard(*RESULTS)
        for later in folder.glob("*.npz"):
            if later.name >= f"{number:08}.npz":
                later.unlink()
        job.write("config.yaml", config_yaml(job.config).encode())
        folder.mkdir(exist_ok=True)
        write_file(folder / f"{number:08}.npz", content)

    files = sorted(folder.glob("*.npz")) if job.config.resume else []
    segments = ((file, file.read_bytes()) for file in files)
    journal = job.journal = Journal(whole_digest(study), save, segments, is_as_released(study))
    if journal.outdated:
        job.note(
            [
                "The checkpoint is another release's, and this study or its results may have changed since, "
                "so its search is simulated again"
            ]
        )
    try:
        yield
    except KeyboardInterrupt:
        if job.journal and journal.batches:
            journal.flush()
            _keep_front(job, study, Found(join(journal.batches)))
        raise
    shutil.rmtree(folder, ignore_errors=True)


def _keep_front(job: Job, study: Study, found: Found) -> None:
    if found.archive is not None:
        points = take(found.archive, published_rows(found.archive.flows_mw, job.config.certify.points))
        table = checked_table(study, points, "unchecked")
        withdraw(table, np.full(len(table), "the search was stopped before certification"))
        job.write_table("front.csv", table)
        job.screen.say(f"The front so far is in {job.folder}, marked as unchecked.", "yellow")
