"""Which set points become controls, and what is then checked and said."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import InputError, load_study
from ttc_gpu.config import load_config
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.front.digests import fingerprint
from ttc_gpu.limits.programme import mw_a_unit
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.study.controls import build_controls
from ttc_gpu.study.set_points import NOT_MOVED
from ttc_gpu.study.settings import ControlSpec, GeneratorsSpec, PickSpec, SystemSpec

AREAS = Path(__file__).parents[1] / "data/areas"
EVERY = "system.generators.v_pu=[0.98,1.06]"

pytestmark = pytest.mark.usefixtures("elsewhere")


def control(name, bus, low=0.98, high=1.06, kind="voltage_pu"):
    key = "buses" if isinstance(bus, list) else "bus"
    return f"+system.controls.{name}={{kind:{kind},{key}:{bus},min:{low},max:{high}}}"


def own(*words, shared=False):
    """Plants 1 (the slack), 2 and 6. If `shared`, the last two regulate bus 5."""
    text = (AREAS / "plants.raw").read_text()
    Path("own.raw").write_text(
        text.replace("1.04,0,", "1.03,5,").replace("1.03,0,", "1.03,5,") if shared else text
    )
    Path("own.yaml").write_text("case: own.raw\ncorridors: {west: ['4-3:1']}\nfault: {trip: ['3-4:2']}\n")
    return ["system=own.yaml", "model=steady", *words]


@pytest.mark.parametrize(
    ("words", "shared", "expected"),
    [
        ([EVERY], False, {"p2": 130, "p6": 60, "v1": 1.02, "v2": 1.04, "v6": 1.03}),
        ([EVERY], True, {"p2": 130, "p6": 60, "v1": 1.02, "v5": 1.03}),
        ([EVERY, "system.generators.buses=[6]"], True, {"p6": 60, "v5": 1.03}),
        ([EVERY, "system.generators.areas=[1]"], False, {"v1": 1.02}),
        ([EVERY, control("east", 2)], False, {"east": 1.04, "v1": 1.02, "v6": 1.03}),
        ([control("ridge", [2, 5, 6])], True, {"ridge": 1.03}),
    ],
)
def test_each_regulated_bus_has_one_control_at_the_cases_own_figure(words, shared, expected):
    study = load_study(*own(*words, shared=shared))
    assert dict(zip(study.control_names, study.case_dispatch, strict=True)) == pytest.approx(expected)
    assert any("(bus 5, from 2 and 6)" in notice for notice in study.notices) == shared
    is_mw = np.array([name.startswith("p") for name in expected])
    np.testing.assert_array_equal(study.mw_per_unit, is_mw)
    np.testing.assert_array_equal(mw_a_unit(study), np.where(is_mw, 1, 100))


def volts(*buses, low=0.98, high=1.06, **more):
    return ControlSpec("voltage_pu", low, high, buses=[*map(str, buses)], **more)


@pytest.mark.parametrize(
    ("controls", "picks", "message"),
    [
        ({"a": volts(2), "b": volts(6)}, {}, "a and b both set the voltage at bus 5"),
        ({"a": volts(3)}, {}, "system.controls.a: nothing regulates the voltage at bus 3"),
        ({"a": volts(2, 3)}, {}, "nothing regulates the voltage at bus 3"),
        ({"a": volts(1, 2)}, {}, "one bus, not those of 1, 5"),
        ({"a": volts(1, low=98, high=106)}, {}, "in per unit"),
        ({"a": volts(1, low=None)}, {}, "give min and max"),
        ({"a": volts(areas=["1"])}, {}, "takes a bus"),
        ({}, {"v_pu": [1.06, 0.98]}, "system.generators.v_pu: the bounds are reversed"),
        ({}, {"v_pu": []}, r"system.generators.v_pu: expected \[low, high\]"),
        ({}, {"v_pu": [0.98, 1.06], "buses": ["3"]}, "no generator picked regulates a voltage"),
        ({}, {"most": 0}, "system.generators.most: must be 1 or more"),
        ({"a": volts(1)}, {"most": 1}, "system.generators.most: no plant's MW is picked"),
    ],
)
def test_bad_input_is_refused_by_name(controls, picks, message):
    own(shared=True)
    with pytest.raises(InputError, match=message):
        build_controls(
            read_case("own.raw"), SystemSpec(controls=controls, generators=GeneratorsSpec(**picks))
        )


def test_a_set_point_that_can_leave_its_band_is_checked():
    band = "system.limits.v_pu=[0.95,1.04]"
    table = ttc_gpu.evaluate([[1.035], [1.045]], *own(band, control("v6", 6))).table
    assert list(table["secure"]) == [True, False] and table["binding"][1] == "bus voltage at bus 6"
    within = load_study(*own(band, control("v6", 6, high=1.04)))
    np.testing.assert_array_equal(within.limits.v_buses, load_study(*own(band)).limits.v_buses)


def test_a_case_outside_the_range_is_named():
    study = load_study(*own("system.generators.v_pu=[1.0,1.035]"))
    assert [
        each for each in study.notices if "outside its control's range" in each and "v2 (1.04 pu)" in each
    ]


@pytest.mark.parametrize("word", [EVERY, control("v2", 2)])
def test_a_transfer_keeps_the_cases_set_points_and_says_so(word):
    words = own("task=transfer", "source=[2]", "sink=[1]", "system.limits.v_pu=[0.95,1.04]")
    plain, study = (transfer_of(load_config(each)).study for each in (words, [*words, word]))
    assert set(study.notices) - set(plain.notices) == {NOT_MOVED}
    np.testing.assert_array_equal(study.limits.v_buses, plain.limits.v_buses)
    assert study.cases(np.zeros((1, 1))).v_set is None


def test_a_stored_classifier_tells_a_set_point_from_a_loads_scale():
    set_point, load = (load_study(*own(control("c", 1, kind=kind))) for kind in ("voltage_pu", "load_scale"))
    assert fingerprint(set_point) != fingerprint(load)


def test_a_program_may_still_pick_with_a_pick_spec():
    system = replace(SystemSpec(), generators=PickSpec(buses=["6"]))
    assert [each.name for each in build_controls(read_case(AREAS / "plants.raw"), system)] == ["p6"]
