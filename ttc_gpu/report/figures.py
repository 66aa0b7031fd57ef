"""The front, and the curves of one dispatch."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ttc_gpu.engine import Trace
from ttc_gpu.report.curves import from_centre_deg, widest_order
from ttc_gpu.report.findings import only_limiting, title, transfer_words
from ttc_gpu.report.style import COLOURS, GREY, RED
from ttc_gpu.security.outcomes import (
    FAILED,
    UNCHECKED,
    outcome_words,
)
from ttc_gpu.study.study import Study

NAMED_CURVES = 3


def _marks(
    study: Study, table: pd.DataFrame, found: dict[str, Any]
) -> list[tuple[str, pd.Series, dict[str, Any]]]:
    """The layers of the front's plot: a label, the rows, and how they are drawn."""
    secure, binding, slips = table["secure"], table["binding"], table.get("slips_later", False)
    if len(study.model.faults) > 1:
        binding = binding + " (" + table["contingency"] + ")"
    commonest = binding[secure].value_counts().index[: len(COLOURS)]
    dot: dict[str, Any] = {"marker": "o", "markersize": 4.5, "markeredgewidth": 0}
    line: dict[str, Any] = {"color": "black", "markerfacecolor": "none", "markeredgewidth": 0.7}
    marks = [
        (name, secure & (binding == name), dot | {"color": colour})
        for name, colour in zip(commonest, COLOURS, strict=False)
    ]
    knee, holding = (
        table.index.to_series() + 1 == (found.get(key) or {}).get("row") for key in ("knee", "best_holding")
    )
    marks += [
        ("other limits", secure & ~binding.isin(commonest), dot | {"color": GREY, "zorder": 1.9}),
        (
            f"loses synchronism after the {study.criteria.window_s:g} s window",
            secure & slips,
            line | {"marker": "|", "markersize": 10, "markeredgewidth": 0.5, "zorder": 1.8},
        ),
        (
            "confirmed by ANDES" + " (limiting contingency only)" * bool(only_limiting(found["andes"])),
            secure & (table["andes_verdict"] == "secure"),
            line | {"marker": "o", "ms": 7},
        ),
        (
            "failed",
            table["outcome"] == FAILED,
            {"marker": "x", "color": RED, "ms": 7, "markeredgewidth": 1.5},
        ),
        (
            "unchecked, so not secure",
            table["outcome"] == UNCHECKED,
            line | {"marker": "^", "ms": 5, "color": RED},
        ),
        ("best simultaneous transfer", knee, line | {"marker": "D", "ms": 10, "markeredgewidth": 1.2}),
        ("best transfer that holds", holding, line | {"marker": "s", "ms": 12, "markeredgewidth": 1.2}),
    ]
    return [mark for mark in marks if mark[1].any()]


def front_figure(study: Study, table: pd.DataFrame, found: dict[str, Any]) -> Figure:
    """One panel for each pair of corridors. A single corridor is drawn against the angle spread or margin."""
    labels = {
        column: f"{corridor.name} flow (MW)"
        for column, corridor in zip(study.flow_columns, study.corridors, strict=True)
    }
    if len(labels) == 1 and study.model.steady:
        labels["margin"] = "Least margin, as a share of its limit"
    elif len(labels) == 1:
        labels["angle_spread_deg"] = "Rotor angle spread (degrees)"
    pairs, marks = list(combinations(labels, 2)), _marks(study, table, found)
    across = min(len(pairs), 3)
    down = -(-len(pairs) // across)
    size = (7.0, 5.4) if len(pairs) == 1 else (3.6 * across, 3.2 * down + 1.2)
    figure = Figure(figsize=size)
    for index, (x, y) in enumerate(pairs, start=1):
        axes = figure.add_subplot(down, across, index, xlabel=labels[x], ylabel=labels[y])
        for _, rows, style in marks:
            axes.plot(table.loc[rows, x], table.loc[rows, y], linestyle="none", **style)
        if len(study.corridors) == 2 and table["secure"].sum() > 1:
            _draw_separate_maxima(axes, table.loc[table["secure"], [x, y]].to_numpy())
    handles = [Line2D([], [], linestyle="none", label=label, **style) for label, _, style in marks]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, title="Colour: the limit that binds")
    lines = [title(study), f"Points: {outcome_words(found['outcomes'])}"]
    figure.suptitle("\n".join(lines + ([transfer_words(found)] if "knee" in found else [])))
    return figure


def _draw_separate_maxima(axes: Axes, flows: np.ndarray) -> None:
    corner, (rightmost, highest) = flows.max(axis=0), flows[flows.argmax(axis=0)]
    axes.plot(*np.transpose([highest, corner, rightmost]), ":", color="#666666", linewidth=0.9, zorder=1)
    axes.plot(*corner, "+", color="#666666", markersize=8)
    axes.annotate(
        "both separate maxima",
        tuple(corner),
        (-5, -5),
        textcoords="offset points",
        ha="right",
        va="top",
        color="#666666",
    )


def curves_figure(study: Study, trace: Trace, fault: int, heading: str) -> Figure:
    grid, criteria = study.grid, study.criteria
    figure = Figure(figsize=(7.6, 5.6))
    swing, voltage = figure.subplots(2, sharex=True)

    angles = from_centre_deg(grid, trace.delta)
    machines = [f"machine {grid.machine_name(index)}" for index in range(len(grid.machines))]
    widest = widest_order(angles)
    _draw_curves(swing, trace.t_s, angles, machines, [*widest[:0:-1][: NAMED_CURVES - 1], widest[0]])
    swing.set(ylabel="Rotor angle from the\ncentre of inertia (degrees)", title=heading)

    cleared_s = study.model.start_s + study.model.faults[fault].duration_s
    after = trace.vm[min(np.searchsorted(trace.t_s, cleared_s + 1e-6), len(trace.t_s) - 1) :]
    buses = [f"bus {bus}" for bus in grid.buses.ids]
    _draw_curves(voltage, trace.t_s, trace.vm, buses, after.min(axis=0).argsort()[:NAMED_CURVES].tolist())
    voltage.axhline(criteria.dip_pu, color="black", ls="--", lw=0.8, label=f"{criteria.dip_pu:g} pu")
    voltage.set(xlabel="Time (s)", ylabel="Bus voltage (pu)", xlim=(0, trace.t_s[-1]), ylim=(0, None))

    for axes in (swing, voltage):
        axes.axvspan(study.model.start_s, cleared_s, color=RED, alpha=0.12, linewidth=0, label="fault on")
        if trace.t_s[-1] > criteria.window_s + 1e-3:
            axes.axvline(criteria.window_s, color="black", ls=":", lw=1, label="window ends")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle(title(study))
    return figure


def _draw_curves(axes: Axes, t_s: np.ndarray, curves: np.ndarray, names: list[str], named: list[int]) -> None:
    axes.plot(t_s, curves, color=GREY, linewidth=0.5)
    for index, colour in zip(named, COLOURS, strict=False):
        axes.plot(t_s, curves[:, index], color=colour, label=names[index])
