"""The tasks as functions. Each takes the command line's overrides, and writes only if given `out`."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from ttc_gpu.config import load_config
from ttc_gpu.runs.resolve import study_of, with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.study.points import Points
from ttc_gpu.study.study import Study
from ttc_gpu.tasks import run_task

Folder = str | Path | None


def load_study(*overrides: str, config_dir: Folder = None) -> Study:
    """The study that `ttc` would run, such as `load_study("system=ieee68", "fault.duration_s=0.08")`."""
    return study_of(with_case(load_config(overrides, config_dir)))


def optimize(*overrides: str, config_dir: Folder = None, out: Folder = None) -> Result:
    """Search for the front, certify it and check it in ANDES."""
    return _run("optimize", overrides, config_dir, out)


def evaluate(points: Points, *overrides: str, config_dir: Folder = None, out: Folder = None) -> Result:
    """Score dispatches: a CSV, a DataFrame, or an array with one column for each control, in order."""
    return _run("evaluate", overrides, config_dir, out, points=points)


def verify(points: Points, *overrides: str, config_dir: Folder = None, out: Folder = None) -> Result:
    """Rerun in ANDES the front in a run folder, or dispatches given as for `evaluate`."""
    if isinstance(points, str | Path) and Path(points).expanduser().is_dir():
        return _run("verify", (*overrides, f"run={points}"), config_dir, out)
    return _run("verify", overrides, config_dir, out, points=points)


def simulate(
    *overrides: str,
    points: Points | None = None,
    curves: str | Path | pd.DataFrame | None = None,
    config_dir: Folder = None,
    out: Folder = None,
) -> Result:
    """One dispatch through one event. The table holds our curves; `curves` are another tool's, to compare.

    Under model=steady it holds each branch's flow before and after the outage.
    """
    return _run("simulate", overrides, config_dir, out, points=points, curves=curves)


def run(task: str, *overrides: str, config_dir: Folder = None, out: Folder = None) -> Result:
    """Any task by its name, such as `run("compare", "repeats=5", out="comparison")`."""
    return _run(task, overrides, config_dir, out)


def _run(task: str, overrides: tuple[str, ...], config_dir: Folder, out: Folder, **inputs: object) -> Result:
    config = load_config(overrides, config_dir)
    config = replace(config, task=task, out=config.out if out is None else str(out))
    return run_task(config, write=config.out is not None, quiet=True, **inputs)
