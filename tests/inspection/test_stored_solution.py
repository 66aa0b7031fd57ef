"""Solved cases with plants at and past their Mvar limits give their stored voltages back."""

import re
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu.dynamics.case import read_case
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.inspection.base_case import violations
from ttc_gpu.inspection.stored_solution import solved_at_limits
from ttc_gpu.study.ratings import build_limits, rating_notices
from ttc_gpu.study.settings import LimitsSpec

AREAS = Path(__file__).parents[1] / "data" / "areas"
RAW = (AREAS / "areas.raw").read_text()
SHUNTS = "0 / END OF SWITCHED SHUNT"


def read(folder, text):
    (folder / "a.raw").write_text(text)
    return read_case(folder / "a.raw")


def with_unit(text, record):
    return text.replace("0 / END OF GENERATOR", f"{record}\n0 / END OF GENERATOR")


def stored(folder, equivalent, text):
    """`text` with the voltages of an equivalent case in which no limit acts."""
    base = solve_base_case(read(folder, equivalent))
    voltages = iter(zip(base.vm[0], np.degrees(base.va[0]), strict=True))
    return read(
        folder, re.sub(r"(?<=,1,1,)1\.0,0\n", lambda _: "{:.5f},{:.4f}\n".format(*next(voltages)), text)
    )


def as_solved(grid, **keys):
    spec = LimitsSpec(mvar="switch" if solved_at_limits(grid, LimitsSpec()) else "constraint", **keys)
    limits = build_limits(grid, spec)
    base = solve_base_case(grid, limits.switching)
    violated = violations(grid, limits, base).query("check == 'generator Mvar'")["where"].tolist()
    return np.abs(base.vm[0] - grid.buses.vm).max(), violated, rating_notices(grid, spec, "A", limits)


def with_fixed_mvar(mvar):
    return RAW.replace("150.0,37.5", f"150.0,{37.5 - mvar}")


def with_shunt(mvar):
    return RAW.replace("1,0,20.0", f"1,0,{20 + mvar}")


PV = RAW.replace("'RIDGE',230,1", "'RIDGE',230,2")
AT_LIMITS = {
    "unit at its ceiling": (with_fixed_mvar(5), with_unit(PV, "5,'1',0,5,5,-5,1.06")),
    "unit at its floor": (with_fixed_mvar(-5), with_unit(PV, "5,'1',0,-5,5,-5,0.95")),
    "SVC at its ceiling": (
        with_shunt(10),
        RAW.replace(SHUNTS, f"5,2,0,1,1.06,1.06,0,100,'',10,1,10\n{SHUNTS}"),
    ),
    "SVC at its floor": (with_shunt(-9), RAW.replace(SHUNTS, f"5,2,0,1,.95,.95,0,100,'',-9,1,-9\n{SHUNTS}")),
    "SVC past its ceiling": (
        with_shunt(15),
        RAW.replace(SHUNTS, f"5,2,0,1,1.06,1.06,4,100,'',15,1,10\n{SHUNTS}"),
    ),
    "bank past its last step": (
        with_shunt(15),
        RAW.replace(SHUNTS, f"5,1,0,1,1.1,1.06,0,100,'',15,1,10\n{SHUNTS}"),
    ),
    # SHMX is a current, and the bus is at 1.0169 pu.
    "STATCOM at its ceiling": (
        with_shunt(10),
        RAW.replace(f"0\n{SHUNTS}", f"'S',5,0,1,0,0,1.06,10.169\n0\n{SHUNTS}"),
    ),
}


@pytest.mark.parametrize("past", [False, True])
@pytest.mark.parametrize("kind", AT_LIMITS)
def test_the_stored_voltages_return_and_a_unit_past_its_limit_is_a_violation(tmp_path, kind, past):
    equivalent, text = AT_LIMITS[kind]
    grid = stored(tmp_path, equivalent, text.replace("300,-300,1.04", "10,-10,1.04") if past else text)
    gap, violated, _ = as_solved(grid)
    assert gap < 2e-5 and violated == ["2"] * past


def test_the_unit_past_its_limit_is_named_and_can_be_made_to_switch(tmp_path):
    equivalent, text = AT_LIMITS["unit at its ceiling"]
    grid = stored(tmp_path, equivalent, text.replace("300,-300,1.04", "10,-10,1.04"))
    assert "others past them" in as_solved(grid)[2][0]
    gap, violated, notices = as_solved(grid, q_mvar={"2": [-10, 10]})
    assert gap > 1e-3 and not violated and not notices


def test_switching_still_holds_a_unit_where_none_was_solved_at_a_limit():
    grid = read_case(AREAS / "svc_at_ceiling.raw")
    assert as_solved(grid)[0] < 2e-5
    base = solve_base_case(grid, build_limits(grid, LimitsSpec(mvar="switch")).switching)
    assert base.q[0, 1] == pytest.approx(0.1)


def test_one_of_two_plants_that_hold_a_remote_bus_is_at_its_limit(tmp_path):
    def remote(text):
        return text.replace("-300,1.04,0", "-300,1.03,4")

    grid = stored(tmp_path, remote(with_fixed_mvar(2)), remote(with_unit(PV, "5,'1',0,2,2,-2,1.03,4")))
    assert as_solved(grid)[:2] == (pytest.approx(0, abs=2e-5), [])
