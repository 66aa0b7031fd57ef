"""Flowgates beside a con file, outages with too little generation left, and records with shifted columns."""

from pathlib import Path

import pytest

import ttc_gpu
from ttc_gpu import InputError

DATA = Path(__file__).parents[1] / "data/areas"
RAW = (DATA / "areas.raw").read_text()
GATE = "MONITOR FLOWGATE 1 'north' {}\nBRANCH FROM BUS 4 TO BUS 3 CKT 1\nCONTINGENCY\n{}\nEND\nEND\nEND\n"
OTHER = "REMOVE SHUNT 1 FROM BUS 5"


@pytest.fixture
def transfer(tmp_path):
    def run(*blocks, mon="MONITOR BRANCHES IN AREA 1\nEND", raw=RAW, words=("fault.kind=none",)):
        con = "".join(f"CONTINGENCY C{n}\n{each}\nEND\n" for n, each in enumerate(blocks)) + "END"
        for name, text in {"a.con": con, "a.mon": mon, "a.raw": raw}.items():
            (tmp_path / name).write_text(text)
        files = f"case={tmp_path / 'a.raw'}", f"dynamics={DATA / 'two.dyr'}", f"fault={tmp_path / 'a.con'}"
        way = "source=area:2", "sink=area:1", "criteria.window_s=2", "transfer.points=4"
        return ttc_gpu.run("transfer", *files, f"system.mon={tmp_path / 'a.mon'}", *way, *words).summary

    return run


@pytest.mark.parametrize("rating", ["RATING 100MW", "RATING=100", "LIMIT 100 MW", "RATEA 100 RATEB 100"])
def test_a_rating_is_never_taken_for_a_flowgates_description(transfer, rating):
    with pytest.raises(InputError, match="reads like a rating"):
        transfer(OTHER, mon=GATE.format(rating, OTHER))


def test_a_listed_twin_does_not_stand_in_for_a_flowgates_outage(transfer):
    mon = GATE.format("RATING 60 MW", "DISCONNECT BUS 5 DISPATCH\nBUS 1\nEND")
    alone = transfer(OTHER, mon=mon)
    assert "flowgate" in alone["limited_by"]
    assert transfer(OTHER, "DISCONNECT BUS 5", mon=mon)["incremental_mw"] == alone["incremental_mw"]

    tie = "OPEN BRANCH FROM BUS 4 TO BUS 3 CKT 2"
    words = "fault.duration_s=1.8", "existing_violations=allow"
    found = transfer(OTHER, tie, mon=GATE.format("RATING 100 MW", tie), words=words)
    assert found["existing"]["contingencies_left_out"] and "flowgate" in found["limited_by"]


@pytest.mark.parametrize("action", ["SET BUS 1 GENERATION TO 0 MW", "OPEN BRANCH FROM BUS 3 TO BUS 1"])
def test_an_outage_that_leaves_too_little_generation_fails(transfer, action):
    small = RAW.replace("1.04,0,400,0,0.3,0,0,1,1,100,400", "1.04,0,400,0,0.3,0,0,1,1,100,150")
    found = transfer(action, raw=small)
    # 270 MW of load and about 1 of losses, against 150
    assert found["incremental_mw"] is None and "the units that are left are 121." in found["limited_by"]


def test_a_record_with_shifted_columns_is_not_taken_to_be_out_of_service(transfer):
    with pytest.raises(InputError, match="R is 'RIDGE LINE', not a number"):
        transfer(OTHER, raw=RAW.replace("4,5,'1',", "4,5,'1','RIDGE LINE',"))


def test_the_nose_with_loads_that_give_way_does_not_depend_on_the_slack(transfer):
    soft = RAW.replace("150.0,37.5,0,0,0,0", "60.0,15.0,45.0,11.0,45.0,-11.0").replace("300,-300", "900,-900")
    soft = soft.replace("1,'1',100,", "1,'1',170,")  # so that either slack gives the same case
    words = "fault.kind=none", "transfer.sink_by=load", "system.limits.mvar=constraint"
    one, other = (
        transfer(OTHER, raw=soft, words=(*words, f"system.slack_bus={bus}"))["nose"] for bus in (1, 2)
    )
    assert one["before_mw"] == pytest.approx(other["before_mw"], rel=0.01)
