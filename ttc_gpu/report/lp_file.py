"""A programme in CPLEX's LP format, which HiGHS and most dispatch engines read."""

import json
import re
from collections.abc import Sequence

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.steady_only import NO_SWING
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.programme import Programme
from ttc_gpu.report.equation_words import UNSETTLED
from ttc_gpu.study.study import Study

# What a reader could take for a figure or a keyword
_UNSAFE = re.compile(
    r"[\d_e]|inf|nan|(st|s|max|min|free|bin|gen|bound|subject|such|semi|sos|int)[a-z]*$", re.IGNORECASE
)
HEAD = """\
\\ Limit equations, as a programme for the most total corridor flow. Put your own objective in its place.
\\ The rows limit_ are the equations, each a little inside its published bound.
\\ The rows flow_ and check_ are the corridor flows and the checks before the fault, linearised at this
\\ objective's optimum. They hold only near it: for another objective, use your engine's own network."""
LOCAL = """\
\\ Those checks bend sharply in this study, so Bounds keeps each control near the optimum.
\\ The equations themselves were tested over the ranges in limit_equations.json."""


def _variables(names: Sequence[str]) -> list[str]:
    plain = [re.sub(r"\W", "_", name, flags=re.ASCII)[:200] for name in names]
    plain = [f"x_{name}" if not name or _UNSAFE.match(name) else name for name in plain]
    return [f"{name}.{n}" if plain.count(name) > 1 else name for n, name in enumerate(plain, 1)]


def lp_text(study: Study, equations: Equations, programme: Programme, is_settled: bool = True) -> bytes:
    given = [*study.control_names, *study.flow_columns]
    names, count, added = _variables(given), len(study.controls), study.upgrades

    def total(coefficients: Floats) -> str:
        terms = [
            f"{'-' if own < 0 else '+'} {abs(own)!r} {name}"
            for own, name in zip(coefficients.tolist(), names, strict=False)
            if own
        ]
        return (
            "\n    ".join(" ".join(terms[at : at + 4]) for at in range(0, len(terms), 4)) or f"0 {names[0]}"
        )

    lines = [
        HEAD,
        *([LOCAL] if programme.is_local else []),
        *([] if is_settled else [f"\\ {UNSETTLED}"]),
        *([f"\\ {NO_SWING}."] if study.model.steady else []),
        *([f"\\ They hold ONLY with these upgrades: {json.dumps(added)}"] if added else []),
        *(f"\\ {name} is {json.dumps(own)}" for name, own in zip(names, given, strict=True) if name != own),
    ]
    lines += ["Maximize", f" total: {' + '.join(names[count:])}", "Subject To"]
    for n, (name, row, bound) in enumerate(
        zip(equations.names, equations.a, programme.bounds.tolist(), strict=True), 1
    ):
        lines += [f"\\ {json.dumps(name)}", f" limit_{n}: {total(row)} <= {bound!r}"]
    for n, (name, row, at_zero) in enumerate(
        zip(names[count:], programme.slopes, programme.intercept.tolist(), strict=True), 1
    ):
        lines.append(f" flow_{n}: {name} {total(-row) if row.any() else ''} = {at_zero!r}")
    for n, (name, row, bound) in enumerate(
        zip(programme.cut_names, programme.cuts, programme.cut_bounds.tolist(), strict=True), 1
    ):
        lines += [f"\\ {json.dumps(name)}", f" check_{n}: {total(row)} <= {bound!r}"]
    ends = zip(names, programme.lower.tolist(), programme.upper.tolist(), strict=False)
    lines += [
        "Bounds",
        *(f" {low!r} <= {name} <= {high!r}" for name, low, high in ends),
        *(f" {name} free" for name in names[count:]),
    ]
    whole = [f" {name}" for name, is_whole in zip(names, study.integers, strict=False) if is_whole]
    return "\n".join([*lines, *(["General", *whole] if whole else []), "End", ""]).encode("ascii")
