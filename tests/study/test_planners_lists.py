from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ttc_gpu
from ttc_gpu import InputError, load_study
from ttc_gpu.config import config_yaml, load_config, with_stored_study
from ttc_gpu.config.paths import find_case
from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.runs.resolve import study_of

SUB = """/PSS(R)E 35
COM made for a test
subsystem 'West Side'
  buses 1 3   / a range
  BUS 30
end
SYSTEM east JOIN 'a' AREA 1
   BUSES 21 24
   kvrange 100 500
 END
 SKIP BUS 24
END
SUBS plants
 PARTICIPATE
  BUS 30 3
  BUS 37 1
 END
END
END
"""
CON = """// a comment
/* one as MUST has them
! another
contingency 'O'Hare 1'  /* trailing
  open line from bus 2 to bus 3 ckt '1 '
  Trip Bran From Bus 26 To 25
end
CONT UNIT
  REMOVE MACH 1 FROM BUS 37
  REMOVE LOAD FROM BUS 3
END
CONTINGENCY B4
  DISCONNECT BUS 4
END
SKIP
 2 TO 1 CKT 1
END
SINGLE BRANCH IN SUBSYSTEM 'west side'
sing tie from subs EAST
SINGLE UNIT IN SUBSYSTEM plants
END
"""
MON = """MONITOR BRANCHES IN SUBSYSTEM 'WEST SIDE'
monitor branches
 16 15
end
MON INTERFACE 'To East' RATINGS 500 700 MW
  21 16 1
  MONITOR LINE FROM BUS 24 TO BUS 16 CKT 1
END
MONITOR VOLTAGE RANGE SUBSYSTEM EAST 0.95 1.05
MONITOR VOLTAGE DEVIATION BUS 15 0.03 0.06
END
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"a.sub": SUB, "a.con": CON, "a.mon": MON}.items():
        Path(name).write_text(text)


def test_subsystems():
    grid = load_study().grid
    found = read_sub("a.sub", grid)
    held = {
        name: [int(grid.buses.ids[bus]) for bus in np.flatnonzero(own)] for name, own in found.buses.items()
    }
    assert held == {"WEST SIDE": [1, 2, 3, 30], "EAST": [21, 22, 23], "PLANTS": [30, 37]}
    assert found.shares == {"PLANTS": {grid.bus(30): 3, grid.bus(37): 1}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_con_file(encoding):
    Path("a.con").write_bytes(CON.replace("\n", "\r\n").encode(encoding))
    study = load_study("fault=a.con", "system.sub=a.sub")
    named = dict(zip(study.fault_names, study.model.faults, strict=True))
    assert list(named)[:6] == [*(f"O'Hare 1 (fault at bus {bus})" for bus in (2, 3, 26, 25)), "UNIT", "B4"]
    assert [study.grid.branch_name(n) for n in study.model.faults[0].trip] == ["2-3", "25-26"]
    assert (len(named["UNIT"].trip_generators), len(named["UNIT"].trip_loads), named["B4"].dead_buses) == (
        1,
        1,
        (3,),
    )
    # 2-3 and 2-30, then the four ties of the east, at both ends; then two units
    assert len(named) == 6 + 2 * (2 + 4) + 2 and any(
        "skips" in notice and "1-2" in notice for notice in study.notices
    )


def test_a_mon_file_gives_corridors_and_limits_and_a_stored_run_finds_it():
    config = load_config(["system.sub=a.sub", "system.mon=a.mon", "criteria.outage.rating=B", "fault=a.con"])
    Path("config.yaml").write_text(config_yaml(config))
    study = study_of(with_stored_study(load_config(), Path()))
    assert study.corridor_names == ["c1", "c2", "To East"]
    assert study.limits.interface_mw == {"To East": (500, 700)}
    assert {"1-2", "2-3", "2-30", "15-16"} <= {study.grid.branch_name(n) for n in study.limits.monitored}
    with ttc_gpu.Evaluator(study, ttc_gpu.BackendSpec("cpu")) as evaluator:
        before = evaluator.before_fault(study.base_dispatch)
    margins = dict(zip(map(str, evaluator.checks.columns), before.margins[0], strict=False))
    assert margins["interface rating of To East before the fault"] == pytest.approx(
        1 - before.flows_mw[0, 2] / 500
    )
    assert before.flows_mw[0, 2] > 300
    assert {"outage voltage at bus 22 after the outage", "voltage change at bus 15 after the outage"} <= set(
        margins
    )


def test_a_three_winding_transformer_is_one_contingency():
    grid = read_case(
        *(str(find_case(f"andes:{name}", [Path()])) for name in ("wscc9/wscc9_3wxfr.raw",)), None, None, []
    )
    star = next(label for label in grid.buses.ids if label.startswith("star"))
    a, b, c, circuit = star.split("_")[1:]
    Path("a.con").write_text(
        f"CONTINGENCY T\nOPEN BRANCH FROM BUS {c} TO BUS {a} TO BUS {b} CKT {circuit}\nEND\nEND"
    )
    faults = build_contingencies(grid, FaultSpec(file="a.con", at=[0]), (), 5.0)[0]
    assert {fault.bus for fault in faults} == {*map(grid.bus, (a, b, c))}
    assert len({fault.trip for fault in faults}) == 1 and grid.bus(star) in faults[0].dead_buses


@pytest.mark.parametrize("name", ["list.csv", "list.xlsx"])
def test_a_table_of_contingencies(name):
    rows = [
        {"Contingency": "=P1", "Branch": "16-15", "Duration cycles": 6, "Notes": "x"},
        {"Contingency": "P4", "Branch": "2-3; 2-25", "Bus": 2, "Kind": "SLG", "Stuck s": 0.25},
        {"Contingency": "G", "Trip generators": "30 37"},
    ]
    table = pd.DataFrame(rows).astype(object).replace({2.0: "2"})
    table.to_csv(name, index=False) if name.endswith("csv") else table.replace({"=P1": "P1"}).to_excel(
        name, index=False
    )
    faults = load_study(f"fault={name}").model.faults
    assert [f.name.lstrip("=") for f in faults] == ["P1 (fault at bus 16)", "P1 (fault at bus 15)", "P4", "G"]
    assert (faults[0].duration_s, faults[2].times_s(), len(faults[3].trip_generators)) == (
        0.1,
        [0, 0.12, 0.25],
        2,
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (
            "a.con",
            "CONTINGENCY A\nOPEN LINE FROM BUS 2 TO BUS 3 CKT 2\nEND",
            "line 2: branch 2-3:2 is unknown",
        ),
        (
            "a.con",
            "CONTINGENCY A\n\nOPEN LIME FROM BUS 2 TO BUS 3\nEND",
            "line 3: .* not understood at 'LIME'",
        ),
        ("a.con", "CONTINGENCY A\nOPEN LINE FROM BUS 2 TO BUS 3 CKT 1 NOW\nEND", "line 2: .* at 'NOW'"),
        ("a.con", "CONTINGENCY A\nSET BUS 3 LOAD TO 5 KW\nEND", "line 2: .* at 'KW'"),
        (
            "a.con",
            "CONTINGENCY A\nDISCONNECT BUS 4\nCONTINGENCY B",
            "line 3: the contingency of line 1 has no END",
        ),
        ("a.con", "CONTINGENCY A\nDISCONNECT BUS 4", "line 1: its block has no END"),
        ("a.con", "END\nSINGLE BRANCH IN SUBSYSTEM WEST", "line 2: no subsystem WEST"),
        ("a.con", "COM nothing\nEND", "lists no contingency"),
        ("a.sub", "SUBSYSTEM A\nBUS 77\nEND", "line 2: no bus 77"),
        ("a.sub", "SUBSYSTEM A\nSCALE ALL\nEND", "line 2: .* not understood"),
        ("a.mon", "MONITOR VOLTAGE RANGE ALL BUSES 1.1 0.9", "line 1: the bounds are reversed"),
        ("a.mon", "MONITOR INTERFACE A\n1 5\nEND", "line 2: no branch 1-5"),
        ("a.csv", "name,trip,durration_s\nA,2-3,0.1", "unknown column 'durration_s' .nearest: duration_s"),
        ("a.csv", "name,trip\nA,2-3\nB,2-4", "line 3: no branch 2-4"),
        ("a.csv", "name,trip\nA,2-3\nB,", "line 3: .*something to trip"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(name, text, words):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=rf"{name}: .*{words}"):
        load_study("system.sub=a.sub", "system.mon=a.mon", f"fault={name if name == 'a.csv' else 'a.con'}")
