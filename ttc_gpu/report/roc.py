"""How a classifier does on held-out dispatches."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.calibration import calibration_curve
from sklearn.metrics import brier_score_loss, roc_auc_score, roc_curve

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.report.style import GREY


def scores(secure: Flags, probability: Floats, failing: str = "unstable") -> dict[str, Any]:
    """The rates are those of calling a dispatch secure from a probability of one half."""
    called, both = probability >= 0.5, 0 < secure.sum() < len(secure)
    return {
        "dispatches": len(secure),
        "secure": int(secure.sum()),
        f"missed_{failing}": called[~secure].mean() if not secure.all() else np.nan,
        "false_alarms": (~called[secure]).mean() if secure.any() else np.nan,
        "auc": roc_auc_score(secure, probability) if both else np.nan,
        "brier": brier_score_loss(secure, probability) if both else np.nan,
    }


def classifier_figure(
    heading: str, groups: dict[str, tuple[Flags, Floats]], failing: str = "unstable"
) -> Figure:
    figure = Figure(figsize=(8.0, 4.0))
    roc, calibration = figure.subplots(1, 2)
    for axes in (roc, calibration):
        axes.plot([0, 1], [0, 1], ":", color=GREY)
    for name, (secure, probability) in groups.items():
        if 0 < secure.sum() < len(secure):
            area = roc_auc_score(secure, probability)
            roc.plot(*roc_curve(~secure, -probability)[:2], label=f"{name} (area {area:.3f})")
            calibration.plot(
                *calibration_curve(secure, probability, n_bins=10, strategy="quantile")[::-1],
                "o-",
                markersize=4,
            )
    roc.set(title="ROC", xlabel="False alarms (share of the secure)", ylabel=f"Share of the {failing} caught")
    calibration.set(
        title="Calibration", xlabel="Predicted chance of being secure", ylabel="Share that is secure"
    )
    roc.legend(loc="lower right")
    figure.suptitle(heading)
    return figure
