"""A transfer's PV curves as a table, a figure, a few numbers and words."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttc_gpu.grid.draft import listed
from ttc_gpu.limits.pv_curves import PvCurve, PvCurves
from ttc_gpu.report.style import COLOURS, GREY, RED
from ttc_gpu.study.study import Study

PANELS = 2


def _weakest(found: PvCurves) -> list[int]:
    """Each curve's weakest bus, from the worst outage on, then each one's second weakest, and so on."""
    ranks = zip(*(curve.weakest.tolist() for curve in (*found.outages, found.intact)), strict=False)
    return [*dict.fromkeys(bus for rank in ranks for bus in rank)]


def pv_table(study: Study, found: PvCurves) -> pd.DataFrame:
    ids = study.grid.buses.ids
    parts = [
        pd.DataFrame(
            {"contingency": curve.contingency, "transfer_mw": curve.mw}
            | {f"v_pu_{ids[bus]}": curve.vm[:, bus] for bus in _weakest(found)}
        )
        for curve in (found.intact, *found.outages)
    ]
    return pd.concat(parts, ignore_index=True)


def _total_mw(study: Study, added_mw: float) -> float:
    path = study.controls[0].path
    assert path
    return path.total_mw(added_mw)


def _asked(study: Study) -> float | None:
    """The margin, if it is one of the transfer."""
    spec = study.criteria.voltage_stability
    return spec.margin if spec.stress == "transfer" else None


def pv_summary(study: Study, found: PvCurves, limit_mw: float) -> dict[str, Any]:
    """MW are those added to the case. None stands for no nose, no limit or no such outage."""

    def nose_mw(curve: PvCurve) -> float | None:
        return float(curve.mw[-1]) if curve.has_nose else None

    worst = found.outages[0] if found.outages else found.intact
    has_distance = worst.has_nose and limit_mw == limit_mw
    distance_mw, total_mw = float(worst.mw[-1] - limit_mw), _total_mw(study, limit_mw)
    return {
        "before_mw": nose_mw(found.intact),
        "after_mw": nose_mw(worst) if found.outages else None,
        "contingency": worst.contingency if worst.mw[-1] < found.intact.mw[-1] else None,
        "weakest_bus": study.grid.buses.ids[worst.weakest[0]],
        "weakest_v_pu": float(worst.vm[-1, worst.weakest[0]]),
        "beyond_limit_mw": distance_mw if has_distance else None,
        "beyond_limit_share": distance_mw / total_mw if has_distance and total_mw > 0 else None,
        "path_mw": float(study.upper[0]),
        "followed_to_mw": float(found.intact.mw[-1]),
        "unsolved": found.unsolved,
    }


def pv_words(nose: dict[str, Any]) -> str:
    """Of `pv_summary`."""
    if nose["before_mw"] is None:
        line = f"With nothing out, the PV curve has no nose up to {nose['followed_to_mw']:,.1f} MW added"
    else:
        line = f"With nothing out, the PV curve's nose is at {nose['before_mw']:,.1f} MW added"
    if nose["contingency"]:
        worst = f"of the {count} scanned" if (count := nose.get("among_scanned")) else "outage"
        line += f"; after the worst {worst} ({nose['contingency']}) it is at {nose['after_mw']:,.1f} MW"
    lines = [f"{line}. The weakest bus is {nose['weakest_bus']}."]
    if (nose["after_mw"] or nose["before_mw"] or 0) > nose["path_mw"]:
        lines.append(f"The path ends at {nose['path_mw']:,.1f} MW, and is extrapolated from there.")
    if (distance_mw := nose["beyond_limit_mw"]) is not None and distance_mw < 0:
        lines.append(
            f"Within the plants' Mvar limits, the nose comes {-distance_mw:,.1f} MW BEFORE the limit; "
            "criteria.voltage_stability.margin=0.05 keeps the limit short of it."
        )
    elif distance_mw is not None:
        share = nose["beyond_limit_share"]
        size = "more than" if share is None or share > 1 else f"{share:.1%} of"
        lines.append(f"The nose is {distance_mw:,.1f} MW beyond the limit, {size} the total transfer.")
    if nose["unsolved"]:
        lines.append(
            "With NO power flow within the plants' Mvar limits even with nothing added, and so no curve: "
            f"{listed([f'({name})' for name in nose['unsolved']])}."
        )
    return " ".join(lines)


def pv_figure(heading: str, study: Study, found: PvCurves, limit_mw: float) -> Figure:
    figure, buses = Figure(figsize=(7.6, 5.6)), _weakest(found)[:PANELS]
    curves, margin = (found.intact, *found.outages), _asked(study)
    panels = figure.subplots(len(buses), sharex=True, squeeze=False)[:, 0]
    right_mw = 1.03 * max(np.fmax(found.intact.mw[-1], limit_mw), 1)
    for axes, bus in zip(panels, buses, strict=True):
        for curve, colour in zip(curves, ("black", *COLOURS), strict=False):
            name = "nothing out" if curve is found.intact else curve.contingency
            is_own = curve.has_nose and (curve is found.intact or curve.mw[-1] < found.intact.mw[-1])
            label = f"{name}: {'nose at' if is_own else 'solves to'} {curve.mw[-1]:,.1f} MW"
            axes.plot(
                curve.mw,
                curve.vm[:, bus],
                color=colour,
                label=label,
                marker="o" if is_own else "",
                markevery=[-1],
            )
        if limit_mw == limit_mw:
            axes.axvline(limit_mw, color=RED, linewidth=1, label=f"limit, {limit_mw:,.1f} MW")
            if margin:
                asked_mw = limit_mw + margin * _total_mw(study, limit_mw)
                label = f"margin of {100 * margin:g}% of the total transfer, to {asked_mw:,.1f} MW"
                axes.axvspan(limit_mw, asked_mw, color=RED, alpha=0.15, linewidth=0, label=label)
        if study.upper[0] < found.intact.mw[-1]:
            label = "extrapolated past the path's end"
            axes.axvspan(study.upper[0], right_mw, color=GREY, alpha=0.15, linewidth=0, label=label)
        axes.set(ylabel=f"Voltage at bus {study.grid.buses.ids[bus]} (pu)", xlim=(0, right_mw))
    panels[-1].set_xlabel("Transfer added to the case (MW)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(heading)
    return figure
