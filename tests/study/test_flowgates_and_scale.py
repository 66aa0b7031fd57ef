from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu import BackendSpec, Evaluator, InputError
from ttc_gpu.config import load_config
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.study.settings import TransferSpec

CASE = Path(__file__).parents[1] / "data" / "areas" / "switching.raw"
SECOND, THIRD = "OPEN LINE FROM BUS 4 TO BUS 3 CKT 2", "OPEN LINE FROM BUS 3 TO BUS 5"
GATE = "MONITOR FLOWGATE 7 'north' {}\nBRANCH FROM BUS 4 TO BUS 3 CKT 1\n{}\n CA A B\n SC C\n TP D E\nEND\n"
UNDER_SECOND = f"CONTINGENCY 7\n{SECOND}\nEND"

pytestmark = pytest.mark.usefixtures("elsewhere")


@cache
def config():
    words = f"case={CASE}", f"dynamics={CASE.with_suffix('.dyr')}", "source=area:2", "sink=area:1"
    return with_case(load_config(["task=transfer", *words, "fault.kind=none"]))


def study_of(con=(THIRD,), mon=None, sub=None, rating="A", **keys):
    own = replace(deepcopy(config()), **keys)
    blocks = "".join(f"CONTINGENCY C{n}\n{each}\nEND\n" for n, each in enumerate(con))
    for name, text in {"a.con": blocks, "a.mon": mon, "a.sub": sub}.items():
        Path(name).write_text(text or "")
    own.fault.file, own.system.mon, own.system.sub = "a.con", mon and "a.mon", sub and "a.sub"
    own.criteria.outage.rating = rating
    return transfer_of(own).study


def margins_of(study, mw=150.0):
    """By check, one for each contingency."""
    count = len(study.model.faults)
    cases = study.cases(x := np.full((count, 1), mw))
    cases.fault[:] = range(count)
    with Evaluator(study, BackendSpec("cpu", threads=1)) as evaluator:
        margins = evaluator.checks.steady(x, cases, evaluator.engine.power_flow(cases))
    return dict(zip(map(str, evaluator.checks.columns), margins.T.tolist(), strict=False))


@pytest.mark.parametrize("con", [(THIRD,), (THIRD, SECOND)])
def test_a_flowgate_holds_under_its_outage_alone_whether_listed_or_not(con):
    study = study_of(con=con, mon=GATE.format("", UNDER_SECOND))
    plain = margins_of(study_of(con=(THIRD, SECOND)))["thermal on 3-4:1 after the outage"]
    margins = margins_of(study)
    assert margins["flowgate 7 north on 4-3:1 after the outage"] == [np.inf, pytest.approx(plain[1])]
    assert plain[1] < 0.5 and not any(name.startswith("thermal") for name in margins)
    assert any("Added to the contingencies" in notice for notice in study.notices) == (len(con) == 1)


def test_a_flowgates_rating_is_of_its_mw_together():
    other = "BRANCH FROM BUS 4 TO BUS 5 CKT &1\nBRANCH FROM BUS 8 TO BUS 5\n"
    interface = f"MONITOR INTERFACE I RATING 200 MW\n4 3 1\n{other}END\n"
    text = GATE.format("RATING 200 MW", other + UNDER_SECOND) + GATE.format("2 RATING 50", "") + interface
    margins = margins_of(study_of(con=(SECOND, "CLOSE LINE FROM BUS 5 TO BUS 8"), mon=text))
    # Area 2 makes 120 + 150 MW, and uses 30.
    assert margins["flowgate 7 north after the outage"] == [pytest.approx(1 - 240 / 200, abs=1e-3), np.inf]
    assert max(margins["flowgate 7 north 2 before the fault"]) < 0
    # The branch that is out counts for 0, until it closes.
    both = margins["interface rating of I after the outage"]
    assert both[0] == margins["flowgate 7 north after the outage"][0]
    whole = interface.replace("4 3 1", "4 3 1\n4 3 2")
    after = margins_of(study_of(con=(SECOND, "CLOSE LINE FROM BUS 5 TO BUS 8"), mon=whole))
    assert after["interface rating of I after the outage"] == pytest.approx([-0.2, -0.2], abs=5e-3)


def test_a_branch_that_closes_is_held_to_its_rating():
    con = THIRD, "OPEN LINE FROM BUS 4 TO BUS 8\nCLOSE LINE FROM BUS 5 TO BUS 8"
    for rating, mva in (("A", 25), ("B", 40)):
        margins = margins_of(study_of(con, rating=rating))
        assert margins["closed branch 5-8 after the outage"] == [
            np.inf,
            pytest.approx(1 - 30 / mva, abs=0.02),
        ]


def test_a_flowgate_that_cannot_be_checked_is_named():
    aside = GATE.format("", "CONTINGENCY\nADD UNIT 3 TO BUS 2\nEND")
    unrated = "FLOWGATE 8\n4 2\nEND\nFLOWGATE 9\n5 6\nEND\nMONITOR INTERFACE I\n3 5 2\nEND"
    notices = "\n".join(study_of(mon=aside + unrated).notices)
    assert "NOT checked: flowgate 7 north" in notices and "NOT checked: flowgate 8 on 4-2" in notices
    assert "flowgate 9 has no branch in service" in notices and "interface I has no branch" in notices


def moved(rule, **keys):
    """MW by generator and by bus, at a transfer of 20 MW."""
    study = study_of(sub=f"SUBSYSTEM S\nBUS 2\nBUS 7\nBUS 8\n{rule}\nEND", **keys)
    cases = study.cases(np.array([[0.0], [20.0]]))
    return [(100 * np.diff(each, axis=0)[0]).round(6).tolist() for each in (cases.gen_p, cases.load_p)]


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ("SCALE ALL GENERATION", [90, 30, 60]),
        ("SCALE ALL FOR EXPORT INCLUDE OFFLINE", [210, 70, 80]),
        ("SCALE ALL GENERATION WITH PMAX GREATER 120 MW", [90, 0, 60]),
        ("SCALE ALL FOR EXPORT EXCEPT\nBUS 7\nEND", [210, 70, 0]),
    ],
)
def test_scale_says_which_units_move(rule, weights):
    units, _ = moved(rule, source="S", sink="1")
    assert units == pytest.approx([-20, *(20 * np.array(weights) / sum(weights))], abs=1e-5)


@pytest.mark.parametrize(("sides", "sign"), [("1S", 1), ("S1", -1)])
def test_scale_all_load_moves_load_on_either_side(sides, sign):
    units, loads = moved("SCALE ALL LOAD", source=sides[0], sink=sides[1])
    assert units == [20 * sign, 0, 0, 0]
    assert [mw for mw in loads if mw] == pytest.approx([sign * 20 * mw / 42 for mw in (12, 30)], abs=1e-5)


def test_a_setting_that_contradicts_scale_is_refused():
    with pytest.raises(InputError, match="sink_by: the SCALE of S moves load"):
        moved("SCALE ALL LOAD", source="1", sink="S", transfer=TransferSpec(sink_by="generation"))


def test_picks_outside_a_join_add_up_and_what_is_out_counts_for_0():
    Path("a.sub").write_text(
        "SUBSYSTEM A\nAREA 2\nKVRANGE 1 100\nEND\nSUBSYSTEM B\nBUS 6\nAREA 9\nBUS 3\nEND"
    )
    grid = read_case(CASE)
    found = read_sub("a.sub", grid)
    held = {name: "".join(np.array(grid.buses.ids)[own]) for name, own in found.buses.items()}
    assert held == {"A": "124789", "B": "3"}
    assert "line 6: bus 6 is out of service" in found.notices[1] and "line 7: no bus" in found.notices[2]
