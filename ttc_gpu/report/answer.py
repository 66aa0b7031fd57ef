"""What a report opens with: the answer, on what it rests, and what was and was not checked."""

from typing import Any

from ttc_gpu.criteria.base import When
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.criteria.steady_only import OF_STEADY, SWING_CHECKS
from ttc_gpu.engine import Model
from ttc_gpu.report.effort import bound_words
from ttc_gpu.report.equation_words import UNSETTLED
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.findings import andes_words, cause_words, count_words, only_limiting, outcome_words
from ttc_gpu.security.doubts import FEWEST_FAULTS
from ttc_gpu.study.study import Study

STEADY_CAVEAT = "This rests on power flows alone. No swing was run, and transient stability may allow less."


def answer_words(study: Study, summary: dict[str, Any]) -> list[str]:
    if "knee" not in summary:
        return ["No dispatch here is secure, so this run gives no limit."]
    knee, holding, slips, count = (
        summary["knee"],
        summary.get("best_holding"),
        summary.get("slips_later", {}),
        len(study.corridors),
    )
    subject = "The corridor can carry" if count == 1 else f"The {count} corridors together can carry"
    total = f"{knee['total_mw']:,.1f} MW{quoted_with(study.existing)}"
    lines = [f"{subject} {total}. What limits that is {cause_words(study, knee)}."]
    if study.model.steady:
        lines.append(STEADY_CAVEAT)
    elif not holding or holding["row"] != knee["row"]:
        best = f"the best that holds is {holding['total_mw']:,.1f} MW" if holding else "none holds"
        lines.append(f"That dispatch does not keep synchronism for {slips['window_s']:g} s; {best}.")
    if count > 1:
        lines.append(f"Their separate limits add up to {summary['sum_of_maxima_mw']:,.1f} MW.")
    if summary.get("bound"):
        lines.append(bound_words(summary["bound"]))
    equations = summary.get("equations")
    if equations and equations["holds"]:
        operate = "For the checks made here, keep" if study.model.steady else "Operate"
        advice = f"{operate} to the limit equations below. {equations['words'][0]}"
        advice += "" if equations.get("settled", True) else f" {UNSETTLED}"
    else:
        advice = (
            "The limit equations failed their test."
            if equations
            else "task=limits gives limits to operate to."
        )
    return [*lines, f"Each figure takes the right dispatch: others with the same flows may fail. {advice}"]


def answer_table(study: Study, summary: dict[str, Any]) -> dict[str, Any]:
    points = {f"Limit of {name} alone": point for name, point in summary.get("maxima", {}).items()}
    if len(points) > 1:
        points["Best simultaneous transfer"] = summary["knee"]
    if (holding := summary.get("best_holding")) and holding["row"] != summary["knee"]["row"]:
        points[f"Best that holds for {summary['slips_later']['window_s']:g} s"] = holding
    rows = [(label, point, cause_words(study, point)) for label, point in points.items()]
    equations = summary.get("equations")
    if equations and equations["holds"] and equations["best"]:
        rows.append(("Best within the limit equations", equations["best"], "the equations"))
    return {
        "columns": ["", *(f"{name}, MW" for name in study.corridor_names), "Total, MW", "What limits it"],
        "data": [
            [label, *(f"{mw:,.1f}" for mw in (*point["flows_mw"].values(), point["total_mw"])), cause]
            for label, point, cause in rows
        ],
    }


def _criteria(study: Study) -> str:
    asked = [each for criterion in checks_of(study).criteria for each in criterion.requirements()]
    headings = {when: when.value.capitalize() for when in (When.BEFORE, When.OUTAGE)}
    if not study.model.steady:
        headings[When.SWING] = f"For {study.criteria.window_s:g} s"
    return " ".join(
        f"{heading}: {'; '.join(words for own, words in asked if own is when)}."
        for when, heading in headings.items()
    )


def _models(model: Model) -> str:
    if model.steady:
        return "AC power flows before and after each outage, with no dynamic models"
    if model.detailed:
        return f"Detailed: {count_words(model)}"
    return "Classical machines, a first look: detailed models can move a limit either way"


def basis_table(study: Study, summary: dict[str, Any], checked: str | None = None) -> dict[str, Any]:
    """`checked` says what confirmed the answer, where that is no front."""
    model, andes, faults = study.model, summary["andes"], study.model.faults
    left_out = [name for criterion in checks_of(study).criteria for name in criterion.unchecked()]
    if model.steady:
        left_out = [*SWING_CHECKS, *left_out]
    if study.existing and study.existing.left_out:
        left_out.append(f"the {len(study.existing.left_out):,} left out under Existing violations")
    omitted = ", ".join([*left_out, "any other contingency"])
    omitted = omitted[0].upper() + omitted[1:]
    omissions = sum(" NOT " in notice and not notice.startswith(OF_STEADY) for notice in summary["notices"])
    if checked is None:
        counts = f"{summary['secure_points']} of {summary['points']} points are secure"
        secure = f"{counts} ({outcome_words(summary['outcomes'])})."
        under = ", at least under the contingencies in doubt" * (len(model.faults) >= FEWEST_FAULTS)
        secure += "" if model.steady else f" All were rechecked in float64{under}."
        checked = f"{secure} {andes_words(andes)}"
    rows = {
        "Models": _models(model),
        "Contingencies": faults[0].name
        if len(faults) == 1
        else f"{len(faults):,}, and a dispatch must pass all",
        "Criteria": _criteria(study),
        "Checked": checked,
        "Not checked": f"{omitted}. {only_limiting(andes)}"
        + f" Assumptions names {omissions} more." * bool(omissions),
    }
    return {"columns": [], "data": list(rows.items())}
