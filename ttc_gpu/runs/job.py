"""One run of a task: its config, its screen, its clock and its folder."""

import json
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ttc_gpu.config import RunConfig, config_yaml
from ttc_gpu.config.stored import same_work
from ttc_gpu.contingency.losses import Loss, losses_of
from ttc_gpu.engine import BackendSpec, Batches
from ttc_gpu.errors import InputError
from ttc_gpu.front.journal import Journal
from ttc_gpu.report.existing import existing_summary, existing_table
from ttc_gpu.report.findings import title
from ttc_gpu.report.tables import csv_bytes
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.finished import finished_result
from ttc_gpu.runs.folder import FORMAT_VERSION, write_file
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.security.outcomes import (
    count_outcomes,
)
from ttc_gpu.study.existing import Existing
from ttc_gpu.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHECKPOINT, ORIGIN = "checkpoint", "origin.json"
FOR_PRINT = ("png", "pdf")
PACKAGES = ("ttc-gpu", "andes", "hydra-core", "llvmlite", "numpy", "pymoo", "scipy", "torch")


@dataclass
class Job:
    config: RunConfig
    folder: Path | None
    screen: Screen
    started: float = field(default_factory=perf_counter)
    seconds: dict[str, float] = field(default_factory=lambda: {"search": 0.0})
    evaluators: list[Evaluator] = field(default_factory=list)
    parts: list[dict[str, Any]] = field(default_factory=list)  # their summaries
    journal: Journal | None = None
    notices: list[str] = field(default_factory=list)  # all of them reach summary.json
    lost: list[dict[str, Any]] = field(default_factory=list)  # by contingency; for lost.csv
    existing: Existing | None = None  # of the first study that has them; for existing.csv

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + perf_counter() - start

    def announce(self, study: Study) -> None:
        self.screen.say(title(study), "bold")
        losses = zip(study.fault_names, losses_of(study.model), strict=True)
        self.lost = [{"contingency": name, **asdict(loss)} for name, loss in losses if loss != Loss()]
        self._take_in(study)

    def _take_in(self, study: Study) -> None:
        self.note(study.notices)
        self.existing = self.existing or study.existing

    def note(self, notices: Iterable[str]) -> None:
        """Say each notice once, and keep it."""
        new = [notice for notice in dict.fromkeys(notices) if notice not in self.notices]
        self.screen.notices(new)
        self.notices += new

    def evaluator(
        self, study: Study, backend: BackendSpec | None = None, batches: Batches | None = None
    ) -> Evaluator:
        """An evaluator whose work counts in summary.json. The first one names the back end."""
        return self._counted(Evaluator(study, backend or self.config.backend, batches))

    def confirming(self, study: Study, backend: BackendSpec, batches: Batches | None = None) -> Evaluator:
        """The same, for final verdicts."""
        return self._counted(Confirming(study, backend, self.config.certify.window_factor, batches))

    def _counted(self, evaluator: Evaluator) -> Evaluator:
        if evaluator.engine.reason and not self.evaluators:
            self.screen.say(f"Using the {evaluator.engine.name} engine: {evaluator.engine.reason}.")
        self.evaluators.append(evaluator)
        self._take_in(evaluator.study)
        return evaluator

    def count(self, evaluator: Evaluator) -> None:
        """The work of one that is not kept, and whose study's notices are not this run's."""
        self.parts.append(_effort(evaluator))

    def write_figure(
        self, name: str, draw: Callable[[], "Figure"], formats: Sequence[str] = ("png",)
    ) -> None:
        if self.folder:
            from ttc_gpu.report.style import render

            for kind, content in zip(formats, render(draw, formats), strict=True):
                write_file(self.folder / f"{name}.{kind}", content)

    def run_part(self, name: str, config: RunConfig, task: Callable[["Job"], Result]) -> Result:
        """A whole task in a folder inside this one. Its work counts here too."""
        folder = self.folder and self.folder / name
        goes_on = (
            self.config.resume and folder and (folder / "config.yaml").is_file() and same_work(config, folder)
        )
        if folder:
            folder.mkdir(exist_ok=True)
        part = Job(replace(config, resume=str(folder) if goes_on else None), folder, self.screen)
        result = (goes_on and folder and finished_result(folder, self.screen)) or task(part)
        self.parts.append(result.summary)
        self.notices += [notice for notice in result.summary["notices"] if notice not in self.notices]
        self.seconds["search"] += result.summary["seconds"]["search"]
        return result

    def mark_begun(self) -> None:
        """Write what `resume=` needs to start the task again."""
        self.discard("summary.json")
        self.write("config.yaml", config_yaml(self.config).encode())
        origin = {"format_version": FORMAT_VERSION, **asdict(self.config.origin)}
        self.write(f"{CHECKPOINT}/{ORIGIN}", json.dumps(origin).encode())

    def earlier_run(self) -> Path:
        """The folder that `run=` names."""
        earlier = Path(str(self.config.run)).expanduser()
        if self.folder and self.folder.resolve() == earlier.resolve():
            raise InputError("out: choose a folder other than the run's own, which is kept as it is")
        return earlier

    def close_journal(self) -> None:
        """The search is over: from here on, stopping leaves its files as they are."""
        if self.journal:
            self.journal.flush()
        self.journal = None

    def write(self, name: str, content: bytes) -> None:
        if self.folder:
            (self.folder / name).parent.mkdir(exist_ok=True)
            write_file(self.folder / name, content)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        if self.folder:
            write_file(self.folder / "config.yaml", config_yaml(self.config).encode())
            write_file(self.folder / name, csv_bytes(table))

    def discard(self, *names: str) -> None:
        """Remove what an overwritten run left, so that it cannot pass for this run's."""
        if self.folder:
            for name in names:
                (self.folder / name).unlink(missing_ok=True)

    def finish(self, table: pd.DataFrame, found: dict[str, Any], ok: bool) -> Result:
        """summary.json comes last: a folder that has one is complete."""
        self.discard("existing.csv", "lost.csv")
        if self.lost:
            self.write_table("lost.csv", pd.DataFrame(self.lost))
            found = found | {"lost": self.lost}
        if self.existing:
            self.write_table("existing.csv", existing_table(self.existing))
            found = found | {"existing": existing_summary(self.existing)}
        seconds = self.seconds | {"total": perf_counter() - self.started}
        efforts = [*map(_effort, self.evaluators), *self.parts]
        summary = plain(
            {
                "format_version": FORMAT_VERSION,
                "task": self.config.task,
                "ok": ok,
                "system": self.config.system.name,
                "backend": efforts[0]["backend"] if efforts else None,
                "backend_reason": efforts[0]["backend_reason"] if efforts else "",
                **{
                    key: sum(each[key] for each in efforts)
                    for key in ("evaluations", "transient_simulations")
                },
                "seconds": {stage: round(value, 3) for stage, value in seconds.items()},
                **({"outcomes": count_outcomes(table["outcome"])} if "outcome" in table else {}),
                "existing_violations": self.config.existing_violations,
                **found,
                "notices": [str(notice) for notice in self.notices],
                "versions": _versions(),
            }
        )
        if self.folder:
            write_file(self.folder / "summary.json", (json.dumps(summary, indent=2) + "\n").encode())
            self.screen.say(f"Results are in {self.folder} ({seconds['total']:.1f} s).")
        return Result(table, summary, ok, self.folder)


def _effort(evaluator: Evaluator) -> dict[str, Any]:
    return {
        "backend": evaluator.engine.name,
        "backend_reason": evaluator.engine.reason,
        "evaluations": evaluator.evaluations,
        "transient_simulations": evaluator.transient_simulations,
    }


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def plain(value: Any) -> Any:
    """Python's own types, with None for NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value
