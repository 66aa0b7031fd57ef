"""The result of a run that is resumed, but had finished."""

from pathlib import Path

import pandas as pd

from ttc_gpu.report.tables import read_result
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.folder import read_record
from ttc_gpu.runs.result import Result

# The tasks that can be resumed, and the file of each one's table.
TABLES = {
    "optimize": "front.csv",
    "limits": "front.csv",
    "transfer": "transfer.csv",
    "bottlenecks": "bottlenecks.csv",
    "admit": "admitted.csv",
    "evaluate": "evaluated.csv",
    "verify": "verified.csv",
    "scenarios": "scenarios.csv",
    "sample": "samples.csv",
    "trajectory": "trajectory.csv",
    "compare": "comparison.csv",
    "sensitivity": "sensitivity.csv",
    "train": "held_out.csv",
}


def finished_result(folder: Path, screen: Screen) -> Result | None:
    if not (summary := read_record(folder / "summary.json")) or summary.get("task") not in TABLES:
        return None
    screen.say(f"{folder} is already finished.")
    file = folder / TABLES[summary["task"]]
    return Result(read_result(file) if file.is_file() else pd.DataFrame(), summary, summary["ok"], folder)
