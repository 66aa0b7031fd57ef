"""Limit equations as a table, and their evidence in words."""

from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.terms import BOUND, NAME

PARTS = {
    "fresh": "fresh dispatches",
    "corners": "corners of the ranges",
    "annealed": "tries of an annealing adversary",
    "bred": "tries of one that evolves",
    "climbed": "tries of one that follows gradients",
    "float64": "of the hardest, again in float64",
    "hardest": "of the hardest, run again",  # in its place under model=steady
}
USEFUL_SHARE = 0.1
MORE = "Raise equations.count if you set it, or equations.evaluations; or use task=evaluate on each dispatch."
TOO_FEW = f"That is too little to dispatch to. {MORE}"
UNSETTLED = (
    "The search for failures had NOT settled when it stopped, so some admitted dispatches may fail. Confirm "
    "each with task=admit, which simulates it."
)
DRAWS = {
    "uniform": "drawn evenly over the controls' ranges",
    "balanced": "drawn evenly over the controls' ranges, and then balanced",
    "walks": "the steps of random walks among acceptable dispatches, which start between the case's own and "
    "the front. Hardly any drawn evenly over the ranges passes the steady checks, so no share is of those",
}


def equations_table(equations: Equations, terms: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(equations.a, columns=terms).assign(**{BOUND: equations.b})
    table.insert(0, NAME, equations.names)
    return table


def written_out(row: Floats, bound: float, terms: list[str]) -> str:
    parts = [
        f"{'-' if row[n] < 0 else '+'} {f'{abs(row[n]):g} ' * int(abs(row[n]) != 1)}{terms[n]}"
        for n in np.flatnonzero(row)
    ]
    return f"{' '.join(parts).removeprefix('+ ')} <= {bound:.10g}"


def equation_words(found: dict[str, Any], margin: float | None = None) -> list[str]:
    """`found` is summary.json's `equations`, and `margin` the one asked for."""
    test, count = found["tests"][-1], len(found["equations"])
    tried = ", ".join(
        f"{test[key]['failed']} of {test[key]['admitted']:,} {words}"
        for key, words in PARTS.items()
        if key in test
    )
    evidence = (
        f"In test {len(found['tests'])}, which the fit never saw, these admitted dispatches failed: {tried}."
    )
    if andes := found["andes"]:
        evidence += f" ANDES reran {sum(andes.values())} of the hardest, and confirmed {andes['secure']}."
    own, share, best = found["admits_own_dispatch"], found["share_of_secure"], found["best"]
    if not found["holds"]:
        if not any(each["failed"] for each in test.values()) and not test["fresh"]["admitted"]:
            return [f"No limit equations are published, as they admit next to nothing. {MORE}"]
        return ["No limit equations are published, as their test failed.", evidence, *_of_the_best(best)]
    admits = [f"{share:.1%} of secure random dispatches"] if share == share else []
    if np.isfinite(holding := found.get("share_of_holding", np.nan)):
        admits[0] += f" ({holding:.1%} of those that hold for {found['long_run']['window_s']:g} s)"
    admits += ["the case's own dispatch"] * own + (
        [f"up to {best['total_mw']:,.1f} MW in all"] if best else []
    )
    subject = "1 limit equation admits" if count == 1 else f"{count} limit equations admit"
    first = f"{subject} {', '.join(admits) or 'little'}."
    if not count:
        first = (
            "No equation is needed: no dispatch that passes the checks before the fault was found to fail."
        )
        first += f" Those checks allow {best['total_mw']:,.1f} MW in all." if best else ""
    if not own:
        is_secure = found.get("own_dispatch_is_secure", True)
        first += f" The case's own dispatch is NOT admitted{'' if is_secure else ', and is not secure'}."
    return [
        first,
        *([TOO_FEW] if count and share < USEFUL_SHARE else []),
        *([f"They hold ONLY with these upgrades: {found['upgrades']}."] if found.get("upgrades") else []),
        *([f"The random dispatches are {DRAWS[found['draws']]}."] if "draws" in found else []),
        evidence,
        *(_of_the_margin(found["margin"], margin) if count and margin is not None else []),
        *([] if found.get("settled", True) else [UNSETTLED]),
        *_scope(found),
        *([] if best else ["No limit_equations.lp is written, as no optimum of it was confirmed."]),
    ]


def _of_the_margin(taken: float, asked: float) -> list[str]:
    words = (
        f"Failures were still being found further in, so the margin was widened from {asked:g} to "
        f"{taken:.2g} standard deviations. A higher equations.evaluations may win some back."
    )
    return [words] if taken > asked else []


def _scope(found: dict[str, Any]) -> list[str]:
    scope = (
        "That is evidence, not proof. It holds for dispatches within the controls' ranges that pass the "
        "checks before the fault, under these contingencies"
    )
    if "long_run" not in found:
        return [f"{scope}, and for power flows alone: transient stability is NOT checked."]
    window = f"{scope}, and for the {found['window_s']:g} s window."
    return [window, *_of_the_long_run(found["long_run"], found["best"])]


def _of_the_best(best: dict[str, Any] | None) -> list[str]:
    if not best or (best["secure"] and best.get("holds", True)):
        return []
    fate = "fails in the long run" if best["secure"] else "failed"
    return [f"The dispatch of most transfer that they admit {fate}."]


def _of_the_long_run(counts: dict[str, Any], best: dict[str, Any] | None) -> list[str]:
    lines = [f"The dispatch of most transfer is secure for {counts['window_s']:g} s."] if best else []
    if counts["slip"]:
        lines.append(
            f"Of the {counts['hardest']} hardest admitted dispatches, {counts['slip']} lose synchronism "
            "after the window. task=admit marks such ones; criteria=operational fits against them."
        )
    return lines
