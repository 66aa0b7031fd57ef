"""Several finished fronts as one table and one figure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.report.plane import fronts_figure
from ttc_gpu.runs.job import FOR_PRINT, Job
from ttc_gpu.security.outcomes import (
    FAILED,
    OUTCOMES,
    PASSED,
    UNCHECKED,
    count_outcomes,
    outcome_words,
)


@dataclass(frozen=True, eq=False)
class Finished:
    summary: Mapping[str, Any]
    front: pd.DataFrame | None

    @property
    def outcomes(self) -> dict[str, int]:
        """Of its points; empty if the run has none to its name."""
        if self.front is not None:
            return count_outcomes(self.front["outcome"])
        return dict(self.summary.get("outcomes", {}))

    @property
    def outcome(self) -> str | None:
        """Of the whole run: the worst of its points'."""
        counts = self.outcomes
        if not counts:
            return None if self.summary else UNCHECKED
        nearest = self.summary.get("least_violating", {}).get("outcome", FAILED)
        return next((name for name in (FAILED, UNCHECKED, PASSED) if counts[name]), nearest)

    @property
    def is_steady(self) -> bool:
        return self.summary.get("model") == "steady"

    @property
    def best_holding_mw(self) -> float | None:
        if "best_holding" in self.summary or self.is_steady or self.front is None:
            return (self.summary.get("best_holding") or {}).get("total_mw")
        # An earlier release's summary lacks it.
        columns = [f"{name}_mw" for name in self.summary.get("maxima", {})]
        holding = self.front.loc[self.front["secure"] & self.front["holds"], columns]
        return float(holding.sum(axis=1).max()) if len(holding) else None

    @property
    def headline(self) -> dict[str, Any]:
        summary, counts = self.summary, self.outcomes
        maxima = {
            f"max_{name}_mw": point["flows_mw"][name] for name, point in summary.get("maxima", {}).items()
        }
        knee, existing = summary.get("knee", {}), {}
        if summary.get("existing_violations") == "allow" and (own := summary.get("existing")):
            existing = {
                "violations_allowed": own["violations"],
                "contingencies_left_out": own["contingencies_left_out"],
            }
        row = {
            "outcome": self.outcome,
            "secure_points": counts.get(PASSED, summary.get("secure_points")),
            "failed_points": counts.get(FAILED),
            "unchecked_points": counts.get(UNCHECKED),
            **maxima,
            "best_total_mw": knee.get("total_mw"),
            "best_holding_mw": self.best_holding_mw,
            **existing,
            "binding": knee.get("binding"),
            "slips_later": summary.get("slips_later", {}).get("points"),
            "seconds": summary.get("seconds", {}).get("total"),
        }
        if self.is_steady:
            del row["best_holding_mw"], row["slips_later"]
        return row


def tally(job: Job, runs: Mapping[str, Finished]) -> dict[str, Any]:
    """Says and returns what the runs' points come to, and passes on their notices."""
    job.note(notice for run in runs.values() for notice in run.summary.get("notices", ()))
    counts = {name: sum(run.outcomes.get(name, 0) for run in runs.values()) for name in OUTCOMES}
    job.screen.say(f"Points of all runs: {outcome_words(counts)}.")
    for label, run in runs.items():
        if "knee" in run.summary and run.best_holding_mw is None and not run.is_steady:
            job.screen.say(f"{label}: no secure point holds in the long run.", "bold yellow")
    return {"outcomes": counts}


def write_fronts(job: Job, runs: Mapping[str, Finished]) -> None:
    """fronts.csv and its figure, with a panel for each system. Only secure points are taken."""
    groups: dict[str, tuple[list[str], dict[str, Floats]]] = {}
    tables = []
    for label, run in runs.items():
        if run.front is None or "maxima" not in run.summary:
            continue
        names = list(run.summary["maxima"])
        flows = run.front.loc[run.front["secure"], [f"{name}_mw" for name in names]]
        heading = f"{run.summary['system']}: corridors {', '.join(names)}"
        groups.setdefault(heading, (names, {}))[1][_labelled(label, run)] = flows.to_numpy()
        tables.append(flows.assign(front=label, outcome=PASSED))
    if tables:
        job.write_table("fronts.csv", pd.concat(tables))
        job.write_figure("fronts", lambda: fronts_figure(groups), FOR_PRINT)


def _labelled(label: str, run: Finished) -> str:
    label += ", power flows only" if run.is_steady else ""
    return label if run.outcome == PASSED else f"{label} ({outcome_words(run.outcomes)})"
