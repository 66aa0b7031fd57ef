"""Which criteria one dispatch misses, and by how much."""

import numpy as np

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.security.columns import binding_names
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.study.study import Study


def _missed(one: Evaluation) -> dict[int, float]:
    """Margins by column, the worst first."""
    assert one.margins is not None
    margins = one.margins[0]
    return {int(n): margins[n] for n in np.argsort(margins, kind="stable")[: (margins < 0).sum()]}


def shortfalls(study: Study, one: Evaluation) -> list[str]:
    """One line for each kind of check that is missed, the worst first. `one` has its margins."""
    checks, lines = checks_of(study), dict[str, str]()
    for at, margin in _missed(one).items():
        binds = checks.column_of[one.binding[0]] == at
        name, size = (
            binding_names(study, one)[1][0] if binds else str(checks.columns[at]),
            checks.shortfall(at, margin, one.fault[0]),
        )
        lines.setdefault(checks.columns[at].check, f"{name}: {size}" if size else name)
    return list(lines.values())


def advice(study: Study, one: Evaluation) -> list[str]:
    """What the criteria that it misses suggest."""
    suggestions = (checks_of(study).owner(at).advice() for at in _missed(one))
    return [*filter(None, dict.fromkeys(suggestions))]
