"""In words: what each stage of a search did, and how near the optimum it ended."""

from typing import Any


def effort_words(
    summary: dict[str, Any], evaluations: int, simulations: int, budget: int, swings: bool
) -> list[str]:
    """`evaluations` and `simulations` are the global search's, and `budget` what it was allowed."""
    polish, climb = summary["polish"], summary["climb"]

    def simulated(count: int) -> str:
        return f" and simulated {count:,}" if swings else ""

    words = f"{summary['optimizer']} tried {evaluations:,} dispatches{simulated(simulations)}"
    words += f"; {summary['exact_skips']:,} could not matter"
    if summary["classifier_rejections"]:
        rate = summary["classifier"]["false_rejection_rate"]
        words += f", and the classifier rejected {summary['classifier_rejections']:,}"
        words += f" (by its audit, {rate:.0%} of the secure ones)" if rate >= 0 else ""
    lines = [words + "."]
    if climb and climb["stands_aside"]:
        lines.append(f"The climb by gradients stood aside, {climb['stands_aside']}.")
    elif climb:
        runs = simulated(climb["transient_simulations"])
        words = f"The climb by gradients tried {climb['evaluations']:,}{runs}."
        if climb["search_evaluations"] < budget:
            words += (
                f" It took the place of all but {climb['search_evaluations']:,} of {budget:,} evaluations."
            )
        if climb["smooth"] and not polish["evaluations"]:
            words += " The limits are smooth, so no polish followed."
        if climb["budget_spent"]:
            words += " Its budget ran out; more `evaluations` may raise the front."
        lines.append(words)
    if polish["evaluations"]:
        words = f"The polish tried {polish['evaluations']:,}{simulated(polish['transient_simulations'])}"
        if rejected := polish["classifier_rejections"]:
            words += f"; the classifier rejected {rejected:,}"
        lines.append(words + ".")
    if aside := summary.get("classifier", {}).get("stands_aside"):
        lines.append(f"The classifier stood aside {aside}.")
    return lines


def bound_words(bound: dict[str, Any]) -> str:
    share = "" if bound["gap"] is None else f" ({bound['gap']:.1%})"
    if not bound["converged"]:
        return (
            f"The steady limits alone allow {bound['bound_mw']:,.1f} MW, {bound['gap_mw']:,.1f} MW{share} "
            "more than the best transfer. That is NOT a bound, as the climb to it did not converge."
        )
    return (
        f"The steady limits alone allow {bound['bound_mw']:,.1f} MW (a local optimum), so the best transfer "
        f"is within {bound['gap_mw']:,.1f} MW{share} of that bound."
    )
