"""task=report: a sweep's jobs in one table and one figure."""

from pathlib import Path

import pandas as pd

from ttc_gpu.errors import InputError
from ttc_gpu.report.findings import models_of_runs
from ttc_gpu.report.tables import read_result
from ttc_gpu.runs.folder import read_record
from ttc_gpu.runs.gather import Finished, tally, write_fronts
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.result import Result

READS = ("run",)


def run(job: Job) -> Result:
    if job.config.run is None:
        raise InputError("task=report: give run=DIR, a sweep's folder")
    root = Path(job.config.run).expanduser()
    folders = sorted({file.parent for name in ("*/job.json", "*/summary.json") for file in root.glob(name)})
    folders = folders or [root] * (root / "summary.json").is_file()
    if not folders:
        raise InputError(f"run: {root} holds no run: it is neither a sweep's folder nor a finished run's")
    if job.folder and job.folder.resolve() in [folder.resolve() for folder in (root, *folders)]:
        raise InputError("out: choose a folder other than the sweep's own, which is kept as it is")

    runs, rows = {}, []
    for folder in folders:
        record, summary = (read_record(folder / name) or {} for name in ("job.json", "summary.json"))
        front = read_result(folder / "front.csv") if summary and (folder / "front.csv").is_file() else None
        swept = record.get("swept", {})
        label = " ".join(f"{key}={value}" for key, value in swept.items()) or folder.name
        runs[label] = Finished(summary, front)
        status = (
            ("ok" if summary["ok"] else "check failed")
            if summary
            else "failed"
            if record.get("error")
            else "unfinished"
        )
        rows.append(
            {
                **swept,
                "status": status,
                **runs[label].headline,
                "model": summary.get("model", "classical") if summary else swept.get("model"),
                "error": record.get("error"),
                "folder": folder.name,
            }
        )
    table = pd.DataFrame(rows)
    said = table.notna().any()
    if "best_holding_mw" in said:
        said["best_holding_mw"] = said["best_total_mw"]  # blank beside a best transfer: none holds
    table = table.loc[:, said]
    job.discard("summary.json")
    job.write_table("report.csv", table)
    write_fronts(job, runs)
    job.screen.frame(table.drop(columns=["folder", "binding"], errors="ignore"))
    found = models_of_runs([run.summary for run in runs.values() if run.summary])
    found["jobs"] = table["status"].value_counts().to_dict()
    return job.finish(table, tally(job, runs) | found, ok=True)
