"""What a checked table comes to: the figures of summary.json, and the same in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.criteria import simulation
from ttc_gpu.dynamics.loads import load_words
from ttc_gpu.engine import Fault, Model
from ttc_gpu.engine.types import Loads
from ttc_gpu.front.andes_check import UNBRACKETED, UNSAMPLED
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.terminal import Screen
from ttc_gpu.security.binding import NO_ROOM
from ttc_gpu.security.outcomes import (
    FAILED,
    UNCHECKED,
    count_outcomes,
    outcome_words,
)
from ttc_gpu.study.study import Study

LISTED_ROWS = 10


def knee_row(study: Study, table: pd.DataFrame) -> int:
    """The secure row with the largest total transfer."""
    return int(table.loc[table["secure"], study.flow_columns].sum(axis=1).idxmax())


def describe_point(study: Study, table: pd.DataFrame, row: int) -> dict[str, Any]:
    flows = table.loc[row, study.flow_columns].to_numpy(dtype=float)
    return {
        "row": row + 1,
        "flows_mw": {corridor.name: flow for corridor, flow in zip(study.corridors, flows, strict=True)},
        "total_mw": flows.sum(),
        "binding": table.loc[row, "binding"],
        "contingency": table.loc[row, "contingency"],
        "also_binding": table.loc[row, "also_binding"] if "also_binding" in table else "",
        "controls": {name: table.loc[row, name] for name in study.control_names},
    }


def findings(study: Study, table: pd.DataFrame, long_window_s: float) -> dict[str, Any]:
    secure = table[table["secure"]]
    found: dict[str, Any] = {
        **models_run(study.model),
        "points": len(table),
        "secure_points": len(secure),
        "outcomes": count_outcomes(table["outcome"]),
        **({} if study.model.steady else _long_run_findings(study, table, long_window_s)),
    }
    if study.existing:
        found["quoted_with"] = quoted_with(study.existing)
    if len(secure):
        knee = describe_point(study, table, knee_row(study, table))
        separate_mw = secure[study.flow_columns].max().sum()
        found["maxima"] = {
            corridor.name: describe_point(study, table, int(secure[column].idxmax()))
            for corridor, column in zip(study.corridors, study.flow_columns, strict=True)
        }
        found |= {"knee": knee, "sum_of_maxima_mw": separate_mw}
        found["overstatement_mw"] = separate_mw - knee["total_mw"]
    return found


def _long_run_findings(study: Study, table: pd.DataFrame, window_s: float) -> dict[str, Any]:
    secure = table[table["secure"]]
    slips_s, holding = secure["slips_later_s"].dropna(), secure[secure["holds"]]
    slips = {"points": len(slips_s), "window_s": window_s, "earliest_s": slips_s.min()}
    if len(slips_s):
        slips["warning"] = _slip_warning(study, slips_s, len(secure))
    best = describe_point(study, table, knee_row(study, holding)) if len(holding) else None
    return {"best_holding": best, "slips_later": slips}


def andes_counts(table: pd.DataFrame) -> dict[str, Any]:
    verdicts = table["andes_verdict"]
    counts = {name: (verdicts == name).sum() for name in ("secure", "insecure", "unchecked")}
    unseen = verdicts == "not run"
    withdrawn = unseen & table["unchecked_reason"].isin([UNBRACKETED, UNSAMPLED])
    return counts | {"not_run": unseen.sum(), "withdrawn": withdrawn.sum()}


def _slip_warning(study: Study, slips_s: pd.Series, count: int) -> str:
    criteria = study.criteria
    advice = "criteria=operational (15 s, 180 degrees)"
    if criteria.window_s >= 15 and criteria.angle_deg <= 180:
        advice = "a longer criteria.window_s than criteria=operational has"
    return (
        f"{len(slips_s)} of {count} secure points hold for the {criteria.window_s:g} s window but lose "
        f"synchronism later, the first at {slips_s.min():.1f} s. Do not operate at them: use {advice}."
    )


def title(study: Study) -> str:
    faults, criteria = study.model.faults, study.criteria
    if study.model.steady:
        return f"{study.name}, {model_words(study.model)}: {_outage_words(faults)}"
    what = f"fault at {faults[0].name}" if len(faults) == 1 else f"{len(faults)} contingencies"
    durations = " to ".join(dict.fromkeys(f"{end(f.duration_s for f in faults):g}" for end in (min, max)))
    judged = f"{criteria.window_s:g} s window, {criteria.angle_deg:g} degrees"
    judged += ", planning criteria" * bool(study.model.watches_more)
    event = f"{what}, cleared in {durations} s"
    if len(faults) == 1 and (np.isinf(faults[0].x_pu) or faults[0].timeline):
        event = faults[0].name if faults[0].switches or faults[0].needs_devices else "no event"
    loads = f".\nLoads: {load_words(study.model.loads)}" * (study.model.loads != Loads())
    return f"{study.name}, {model_words(study.model)}: {event}; {judged}{loads}"


def _outage_words(faults: Sequence[Fault]) -> str:
    if len(faults) > 1:
        return f"{len(faults):,} contingencies"
    return faults[0].name if faults[0].switches or faults[0].loses_power else "nothing out"


def model_words(model: Model) -> str:
    if model.steady:
        return "power flows only (no swing)"
    return "detailed models" if model.detailed else "classical model"


def models_run(model: Model) -> dict[str, Any]:
    """For summary.json. The counts are of what ran, so of stand-ins and not of what they replace."""
    if model.steady:
        return {"model": "steady", "dynamic_models": {}, "load_model": None}
    grid, loads = model.grid, {"load_model": load_summary(model.loads)}
    if not (model.detailed and grid.detailed):
        return {"model": "classical", "dynamic_models": {"classical": len(grid.machines)}} | loads
    counts = Counter(record.model for record in grid.detailed.records)
    return {"model": "detailed", "dynamic_models": dict(sorted(counts.items()))} | loads


def load_summary(loads: Loads) -> dict[str, Any]:
    """`p` and `q` are shares of what is not motor, as the setting takes them."""

    def shares(current: float, power: float) -> dict[str, float]:
        return {"impedance": round(1.0 - current - power, 12) + 0.0, "current": current, "power": power}

    p, q = shares(loads.p_current, loads.p_power), shares(loads.q_current, loads.q_power)
    return {"words": load_words(loads), "p": p, "q": q, "motor": loads.motor}


def models_of_runs(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What several runs share. An earlier release's run, which names no model, was classical with
    impedance loads.
    """
    models = {summary.get("model", "classical") for summary in summaries}
    counts = [summary.get("dynamic_models") for summary in summaries]
    loads = [summary.get("load_model", load_summary(Loads())) for summary in summaries]
    return {
        "model": "mixed" if len(models) > 1 else next(iter(models), None),
        "dynamic_models": counts[0] if counts and counts.count(counts[0]) == len(counts) else None,
        "load_model": loads[0] if loads and loads.count(loads[0]) == len(loads) else None,
    }


def count_words(model: Model) -> str:
    return ", ".join(f"{count} {name}" for name, count in models_run(model)["dynamic_models"].items())


def show_findings(screen: Screen, study: Study, table: pd.DataFrame, found: dict[str, Any]) -> None:
    if "knee" in found:
        points = {f"{name} maximum": point for name, point in found["maxima"].items()}
        if len(points) > 1:
            points["Best simultaneous"] = found["knee"]
        if found.get("best_holding"):
            points["Best that holds"] = found["best_holding"]
        show_points(screen, study, points)
        if len(study.corridors) > 1:
            total_mw, over_mw = found["knee"]["total_mw"], found["overstatement_mw"]
            share = f" ({over_mw / total_mw:.1%})" if total_mw > 0 else ""
            screen.say(
                f"The separate maxima add up to {found['sum_of_maxima_mw']:.1f} MW, which overstates the "
                f"best simultaneous transfer by {over_mw:.1f} MW{share}."
            )
    for line in headline_words(found):
        screen.say(line)
    for line in unchecked_words(table):
        screen.say(line, "bold red")
    _show_failures(screen, study, table)
    if study.model.steady:
        return
    slips = found["slips_later"]
    if slips["points"]:
        screen.say(slips["warning"], "bold yellow")
    elif found["secure_points"] and table.loc[table["secure"], "holds"].all():
        screen.say(f"No secure point loses synchronism within {slips['window_s']:g} s.")


def cause_words(study: Study, point: Mapping[str, Any]) -> str:
    """All that binds at a point of `describe_point`."""
    is_listed = len(study.model.faults) > 1 and point["binding"] != NO_ROOM
    first = f"{point['binding']} ({point['contingency']})" if is_listed else point["binding"]
    return "; ".join(filter(None, [first, point.get("also_binding")]))


def show_points(screen: Screen, study: Study, points: dict[str, dict[str, Any]]) -> None:
    headers = ["", *(f"{corridor.name} MW" for corridor in study.corridors), "Total MW", "What binds"]
    rows = [
        [
            label,
            *map(_mw, (*point["flows_mw"].values(), point["total_mw"])),
            cause_words(study, point),
        ]
        for label, point in points.items()
    ]
    screen.table(headers, rows)


def _mw(value: float) -> str:
    return f"{value:.1f}" if np.isfinite(value) else "-"


def headline_words(found: dict[str, Any]) -> list[str]:
    counts = f"{found['secure_points']} of {found['points']} points are secure"
    lines = [f"{counts} ({outcome_words(found['outcomes'])}). {andes_words(found['andes'])}"]
    if "knee" in found:
        lines.append(transfer_words(found))
    return lines


def transfer_words(found: dict[str, Any]) -> str:
    transfer = f"The best transfer is {found['knee']['total_mw']:.1f} MW{found.get('quoted_with', '')}"
    if found["model"] == "steady":
        return f"{transfer}; transient stability is NOT checked."
    best, window_s = found["best_holding"], found["slips_later"]["window_s"]
    holding = f"the best that holds for {window_s:g} s is {best['total_mw']:.1f} MW" if best else None
    holding = holding or f"no secure point holds for {window_s:g} s"
    return f"{transfer}; {holding}."


def unchecked_words(table: pd.DataFrame) -> list[str]:
    reasons = table.loc[table["outcome"] == UNCHECKED, "unchecked_reason"].value_counts()
    return [f"{count:,} unchecked, and so not secure: {reason}." for reason, count in reasons.items()]


def only_limiting(andes: dict[str, Any]) -> str:
    """The caveat on a check that left out contingencies, if it did."""
    listed = andes["contingencies_listed"]
    if listed == 1 or andes["contingencies"] == "all" or not _reruns(andes):
        return ""
    return (
        f"ANDES reran only each point's limiting contingency, of the {listed} listed; "
        "verify.contingencies=all reruns every one."
    )


def _reruns(andes: dict[str, Any]) -> int:
    return 0 if andes["gaps"] else int(andes["secure"] + andes["insecure"] + andes["unchecked"])


def andes_words(andes: dict[str, Any]) -> str:
    if andes["gaps"]:
        models = "detailed models" if andes["model"] == "detailed" else "models"
        return f"ANDES cannot run the {models} as given, so it checked none ({'; '.join(andes['gaps'])})."
    if not _reruns(andes):
        return "None was rerun in ANDES."
    how = {"detailed": " with the detailed models", "steady": " in its own power flow"}
    words = f"ANDES reran {_reruns(andes)}{how.get(andes['model'], '')}"
    if andes["contingencies_listed"] > 1:
        every = andes["contingencies"] == "all"
        words += " under every contingency" if every else " under the limiting contingency only"
    words += f": {andes['secure']} secure"
    if andes["insecure"]:
        words += f", {andes['insecure']} insecure"
    if andes["unchecked"]:
        words += f", {andes['unchecked']} unchecked (it did not converge)"
    return words + "."


def checked_by(
    study: Study, andes: dict[str, Any], step_s: float, long_run_s: float, reruns_all: bool = True
) -> str:
    """What stands behind a transfer's limit, whether or not ANDES could run it."""
    count = len(study.model.faults)
    under = "its contingency" if count == 1 else f"all {count:,} contingencies"
    if study.model.steady:
        ours = f"AC power flows confirmed the limit under {under}; transient stability is NOT checked."
        theirs = "It was not rerun in ANDES; verify=1 does that." if andes["not_run"] else andes_words(andes)
        return f"{ours} {theirs}"
    ours = (
        f"ttc's own engine confirmed the limit on the {model_words(study.model)}, in float64 with steps of "
        f"at most {1e3 * step_s:g} ms, for {long_run_s:g} s, under {under}."
    )
    if not reruns_all:
        ours = (
            f"ttc's own engine confirmed the limit on the {model_words(study.model)}, for {long_run_s:g} s, "
            f"under {under}; in float64, with steps of at most {1e3 * step_s:g} ms, under the limiting one "
            "and those that float32 could have misjudged."
        )
    if andes["gaps"]:
        return f"{andes_words(andes)} No other simulator has checked it: {ours}"
    if andes["not_run"]:
        return f"{ours} It was not rerun in ANDES; verify=1 does that, if ANDES has the models."
    return f"{ours} {andes_words(andes)}"


def _show_failures(screen: Screen, study: Study, table: pd.DataFrame) -> None:
    failed = table[table["outcome"] == FAILED]
    for row, point in failed.head(LISTED_ROWS).iterrows():
        flows = ", ".join(_mw(point[column]) for column in study.flow_columns)
        ours = f"fails on {point['binding']}" if point["margin"] < 0 else "passes here"
        ours = "is unchecked here" if point["binding_check"] == simulation.CHECK else ours
        andes = f"; ANDES: {point['andes_verdict']}"
        if point["andes_verdict"] == "insecure":
            andes += f", {point['andes_binding']}"
            andes += f" ({point['andes_contingency']})" * (len(study.model.faults) > 1)
        screen.say(f"Not secure: row {row + 1} ({flows} MW) {ours}{andes}.", "bold red")
    if len(failed) > LISTED_ROWS:
        screen.say(f"{len(failed) - LISTED_ROWS} more rows failed.", "bold red")
