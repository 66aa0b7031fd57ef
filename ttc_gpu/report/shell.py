"""What every HTML report shares: one file that opens offline.

Users' text reaches it only as JSON, which the scripts set as text.
"""

import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from ttc_gpu.dynamics.loads import load_words
from ttc_gpu.engine import Trace
from ttc_gpu.models.loads.static import CURRENT_BREAK_PU, POWER_BREAK_PU
from ttc_gpu.report.curves import from_centre_deg, widest_order
from ttc_gpu.report.existing import existing_table, existing_words
from ttc_gpu.report.findings import count_words, title
from ttc_gpu.report.style import COLOURS, REGION_COLOURS
from ttc_gpu.study.existing import Existing
from ttc_gpu.study.study import Study

MACHINES, BUSES, SAMPLES = 6, 4, 130  # of each point's curves
MOST_EXISTING = 200
OF_PLANTS = "Plants and DC terminals with no machine or inverter model are constant impedances in the swing."
OF_POWER_FLOWS = (
    "Each outage is a second AC power flow. Whether the grid gets there from the first is not studied.",
    "Units make up lost generation in proportion to their MVA ratings, within their MW limits.",
)


def _machine_words(study: Study) -> str:
    if study.model.detailed:
        return f"Machines and their controls are the dyr file's detailed models: {count_words(study.model)}."
    return "Machines are classical, with a first-order exciter if it has a gain. There are no governors."


def _load_words(study: Study) -> str:
    loads = study.model.loads
    knees = {
        f" Constant current gives way under {CURRENT_BREAK_PU:g} pu.": any(loads.static[::2]),
        f" Constant power gives way under {POWER_BREAK_PU:g} pu.": any(loads.static[1::2]),
    }
    return f"In the swing, loads are {load_words(loads)}." + "".join(text for text, on in knees.items() if on)


def with_gaps(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN, which is a tripped machine's angle."""
    return [value if value == value else None for value in values.tolist()]


def curves_of(study: Study, trace: Trace) -> dict[str, Any]:
    grid = study.grid
    angles = from_centre_deg(grid, trace.delta)
    clearing = int(np.diff(trace.t_s).argmin()) + 1 if len(trace.t_s) > 1 else 0
    rows = np.union1d(np.linspace(0, len(trace.t_s) - 1, SAMPLES).astype(int), np.arange(clearing + 1))
    order = widest_order(angles)
    machines = dict.fromkeys([*order[:-MACHINES:-1], order[0]])
    buses = trace.vm[clearing:].min(axis=0).argsort()[:BUSES]
    return {
        "t": trace.t_s[rows].round(3).tolist(),
        "angles": [
            [f"machine {grid.machine_name(m)}", with_gaps(angles[rows, m].round(1))] for m in machines
        ],
        "voltages": [
            [f"bus {grid.buses.ids[bus]}", with_gaps(trace.vm[rows, bus].round(3))] for bus in buses
        ],
    }


def table_of(frame: pd.DataFrame) -> dict[str, Any]:
    return {key: json.loads(frame.to_json(orient="split"))[key] for key in ("columns", "data")}


def _existing(existing: Existing, is_allowed: bool) -> dict[str, Any]:
    """Each element once, under its worst contingency, after the contingencies that are left out."""
    table = existing_table(existing).drop(columns="margin")
    key = table["check"] + table["element"] + table["contingency"].where(table["check"] == "", "")
    table = table.assign(contingencies=key.map(key.value_counts()))[~key.duplicated()]
    words = existing_words(existing, is_allowed)
    if len(table) > MOST_EXISTING:
        words.append(f"These are the first {MOST_EXISTING} of {len(table):,}.")
    shown = table.head(MOST_EXISTING).round({"distribution_factor": 3}).drop(columns="kind")
    return {"words": words, **(table_of(shown) if len(shown) else {"columns": [], "data": []})}


def html_of(
    page: str,
    study: Study,
    own: dict[str, Any],
    assumptions: Sequence[str],
    existing: Existing | None,
    config: str,
) -> bytes:
    """`page` names an HTML and a JavaScript file beside this one, which draw `own`."""
    loads = _load_words(study)
    of_models = OF_POWER_FLOWS if study.model.steady else (_machine_words(study), loads, OF_PLANTS)
    data = own | {
        "title": title(study),
        "corridors": study.corridor_names,
        "steady": study.model.steady,
        "dip_pu": study.criteria.dip_pu,
        "existing": existing and _existing(existing, study.existing is not None),
        "assumptions": [
            *of_models,
            *(each for each in assumptions if not loads.startswith(each)),
        ],
        "config": config,
        "colours": {"series": COLOURS, "regions": REGION_COLOURS},
    }
    shell, body, *scripts = (
        files("ttc_gpu.report").joinpath(name).read_text("utf-8")
        for name in ("shell.html", f"{page}.html", "diagram.js", "shell.js", f"{page}.js")
    )
    payload = json.dumps(data, default=np.generic.item, separators=(",", ":")).replace("<", "\\u003c")
    script = "\n".join([f"const run = {payload};", *scripts])
    whole = shell.replace("<!-- body -->\n", body)
    return whole.replace(
        "<!-- scripts -->", f"<script>{get_plotlyjs()}</script>\n<script>{script}</script>"
    ).encode()
