"""What a nomogram comes to: the figures of nomogram.json, and the same in words."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ttc_gpu import search
from ttc_gpu.arrays import Floats
from ttc_gpu.limits.nomogram import CONFIDENCE, FEWEST_DISPATCHES, Nomogram, Test
from ttc_gpu.search.polytope import Polytope
from ttc_gpu.security.outcomes import (
    NO_ANSWER,
    UNCHECKED,
    count_outcomes,
    outcomes,
)
from ttc_gpu.study.study import Study

SKIPPED = "The nomogram was skipped (nomogram=false), so no region of flows alone is known to be safe."


def describe_nomogram(study: Study, nomogram: Nomogram, front: Floats, at: Floats) -> dict[str, Any]:
    region, names = nomogram.region, study.corridor_names
    holds = not region.empty and nomogram.tests[-1].clean
    return {
        "holds": holds,
        "corridors": names,
        "inequalities": [
            {"coefficients": a, "at_most_mw": b} for a, b in zip(region.a, region.b, strict=True)
        ]
        if holds
        else [],
        "breakpoints": region.vertices() if holds else [],
        "area": region.volume(),
        "front_area": search.hypervolume(-front, np.zeros(len(names))),
        "tests": [
            asdict(test) | {"failure_share_bound": test.bound, "confidence": CONFIDENCE}
            for test in nomogram.tests
        ],
        "failure_outcomes": count_outcomes(outcomes(nomogram.failures)),
        "operating_point_mw": at,
        "atc_mw": dict(zip(names, region.room(at), strict=True)) if holds else {},
    }


def _inequalities(names: list[str], region: Polytope) -> list[str]:
    terms = (
        [
            name if weight == 1 else f"{weight:g} {name}"
            for weight, name in zip(a, names, strict=True)
            if weight
        ]
        for a in region.a
    )
    return [f"  {' + '.join(own)} <= {b:g} MW" for own, b in zip(terms, region.b, strict=True)]


def _test_words(number: int, test: Test) -> list[str]:
    lines = [
        f"Test {number}: {test.failures} of {test.dispatches:,} fresh dispatches inside it fail, and a fresh "
        f"adversarial search finds {test.adversarial_failures}."
    ]
    if test.dispatches:
        weight = "evidence, not proof" if test.dispatches >= FEWEST_DISPATCHES else "HARDLY ANY evidence"
        lines[0] += (
            f" With {CONFIDENCE:.0%} confidence, under {test.bound:.2g} of its dispatches fail. "
            f"That is {weight}."
        )
    if not test.dispatches:
        lines.append(
            f"None of the {test.asked:,} dispatches asked for was found: within the controls' ranges, the "
            "region may hold no dispatch that is acceptable before the fault."
        )
    elif test.dispatches < test.asked:
        lines.append(
            f"Only {test.dispatches:,} of the {test.asked:,} dispatches asked for were drawn: few within the "
            "controls' ranges are both acceptable and inside it. Narrow the ranges, or raise nomogram.tests "
            "to draw for longer."
        )
    if test.dispatches and test.scenarios_without_dispatches:
        lines.append(
            f"In {test.scenarios_without_dispatches} of the scenarios none was drawn, so there the adversary "
            "alone tested it."
        )
    return lines


def nomogram_words(study: Study, nomogram: Nomogram, found: dict[str, Any]) -> list[str]:
    names, unit, area = study.corridor_names, f"MW^{len(study.corridors)}", found["area"]
    if nomogram.region.empty:
        lines = ["No region is safe: an acceptable dispatch fails with next to no flow in the corridors."]
    else:
        test = nomogram.tests[-1]
        lines = [f"The safe nomogram, for flows of 0 or more and with {found['margin_mw']:g} MW of margin:"]
        if found["holds"]:
            lines += _inequalities(names, nomogram.region)
        else:
            cause = "its test failed" if test.failed else "too few dispatches were found to test it"
            lines = [f"No nomogram is published, as {cause}."]
        lines.append(f"Its area is {area:,.0f} {unit}, against the front's {found['front_area']:,.0f}.")
        lines += _test_words(len(nomogram.tests), test)
    if found["holds"]:
        point = ", ".join(
            f"{name} = {flow:.1f}" for name, flow in zip(names, found["operating_point_mw"], strict=True)
        )
        room = ", ".join(
            f"{name} {f'{mw:.1f} MW' if mw == mw else 'none'}" for name, mw in found["atc_mw"].items()
        )
        outside = nomogram.region.excess(found["operating_point_mw"][None])[0] > 0
        lines.append(f"Available from {point} MW{', which is OUTSIDE the nomogram' * bool(outside)}: {room}.")
    if found["holds"] and study.model.steady:
        lines.append("It is safe by power flows alone: transient stability is NOT checked.")
    if unchecked := found["failure_outcomes"][UNCHECKED]:
        lines.append(f"{unchecked} of the dispatches that bound it are unchecked, not failed: {NO_ANSWER}.")
    if not found["front_passed"]:
        lines.append(
            "Not every point of the front passed its check. The nomogram rests on our engine alone, "
            "so do not rely on it until that is explained."
        )
    for cap in found["caps"]:
        gain = cap["area"] - area
        lines.append(
            f"Machine {cap['machine']}'s swing bounds the region. system.controls.{cap['control']}.max="
            f"{cap['cap_mw']:g} would win back {f'about {gain:,.0f} {unit}' if gain > 0 else 'nothing'}."
        )
    return lines
