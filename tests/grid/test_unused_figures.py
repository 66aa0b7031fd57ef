"""A section may close in any way, and a figure that plays no part may be anything."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu import InputError
from ttc_gpu.config.paths import DATA
from ttc_gpu.dynamics.case import read_case

AREAS = Path(__file__).parents[1] / "data" / "areas"
RAW, DYR = (AREAS / "areas.raw").read_text(), (AREAS / "two.dyr").read_text()
MATPOWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 230 1 1.1 0.9; {bus}];
mpc.gen = [1 50 0 99 -99 1.02 100 1 200 0; {gen}];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1; {branch}];
"""
BAD = ("0", "-1", "NaN", "*****")


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.raw", dyr=None):
        (tmp_path / name).write_text(text)
        (tmp_path / "a.dyr").write_text(dyr or "")
        return read_case(tmp_path / name, dyr and tmp_path / "a.dyr")

    return read


def figures(grid):
    return repr([vars(part) for part in (grid.buses, grid.branches, grid.generators, grid.machines)])


def added(text=RAW, **records):
    for section, record in records.items():
        end = f"0 / END OF {section.upper().replace('_', ' ')} DATA"
        assert end in text
        text = text.replace(end, f"{record}\n{end}")
    return text


@pytest.mark.parametrize(
    "closer",
    [
        *("'0' / {}", '"0" / {}', "' 0 '/{}", "0.0 / {}", "00 / {}", "+0 / {}", "0,0,0 / {}", "0, '{}'"),
        *("0 {}", "0 ! {}", "0 @! {}", "0!{}", "'0'", "0.", "0,", "0,0,0", "\t0\t"),
    ],
)
def test_any_closer_closes_its_section(read, closer):
    clean, ends = read(RAW), list(re.finditer(r"^0 / (END.*)", RAW, re.MULTILINE))
    texts = [RAW[: end.start()] + closer.format(end[1]) + RAW[end.end() :] for end in ends]
    for text in [*texts, re.sub(r"^0 / (END.*)", lambda end: closer.format(end[1]), RAW, flags=re.MULTILINE)]:
        grid = read(text)
        assert figures(grid) == figures(clean) and grid.notices == clean.notices


@pytest.mark.parametrize("last", ["'Q'", "q", "Q / done", "Q END OF DATA", "Q,"])
def test_any_q_closes_the_file(read, last):
    grid = read(RAW[: RAW.index("0 / END OF TRANSFORMER")] + last)
    assert figures(grid) == figures(read(RAW)) and not grid.notices


@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize(
    "records",
    [
        {"load": "5,'X',0,1,1,?,?,?,?,?,?"},
        {"fixed_shunt": "5,'X',0,?,?"},
        {"generator": "2,'X',?,?,?,?,?,?,?,?,?,?,?,?,0,?,?,?"},
        {"branch": "3,5,'X',?,?,?,?,?,?,?,?,?,?,0"},
        {"transformer": "3,1,0,'X',?,?,?,?,?,2,'',0\n?,?,?\n?,?,?,?,?,?\n?,?"},
        {"transformer": "3,1,5,'X',?,?,?,?,?,2,'',0\n?,?,?,?,?,?,?,?,?,?,?\n?,?,?\n?,?,?\n?,?,?"},
        {"switched_shunt": "5,2,0,0,?,?,?,?,'',?,?,?"},
        {
            "bus": "9,'OFF',?,4,1,1,1,?,?,?,?",
            "load": "9,'1',1,1,1,?,?",
            "generator": "9,'1',?,?,?,?,?,?,?,?,?,?,?,?,1",
            "branch": "3,9,'1',?,?,?",
            "switched_shunt": "9,2,0,1,?,?,?,?,'',?,?,?",
        },
    ],
    ids="+".join,
)
def test_equipment_out_of_service_may_have_any_figures(read, records, bad):
    grid = read(added(**{key: text.replace("?", bad) for key, text in records.items()}), dyr=DYR)
    assert figures(grid) == figures(read(RAW, dyr=DYR))
    assert not any("IGNORED" in notice for notice in grid.notices)


@pytest.mark.parametrize("bad", BAD)
def test_a_unit_on_a_pq_bus_needs_no_set_point(read, bad):
    grid = read(added(generator=f"5,'S',10,3,{bad},{bad},{bad},0,20,0,1,0,0,1,1,{bad},20,0"))
    units = grid.generators
    assert (units.p[2], units.q[2], units.regulates[2]) == (0.1, 0.03, False)
    assert any("passed over: line 17" in notice for notice in grid.notices)


def test_only_a_plants_first_unit_needs_a_set_point(read):
    assert read(added(generator="2,'2',10,0,9,-9,0")).generators.v_set[2] == 1.04
    with pytest.raises(InputError, match="line 16: VS is 0"):
        read(RAW.replace("-300,1.04", "-300,0"))


def test_the_same_figures_are_refused_in_service(read):
    with pytest.raises(InputError, match="line 22: X is 'NaN'"):
        read(added(branch="3,5,'X',0,NaN,0,0,0,0,0,0,0,0,1"))


def test_a_machine_out_of_service_may_lack_figures(read):
    off = added(generator="2,'X',0,0,0,0,1,0,100,0,1,0,0,1,0")
    assert len(read(off, dyr=f"2 'GENROU' X 1 2 /\n{DYR}").machines) == 2
    with pytest.raises(InputError, match="line 1"):
        read(off, dyr=f"2 'GENCLS' X 1 2\n{DYR}")


@pytest.mark.parametrize("bad", BAD[:3])
def test_matpowers_unused_cells(read, bad):
    rows = {
        "bus": "3 4" + " ?" * 11,
        "gen": "2 10 3 ? ? ? 100 1 20 0; 1 ? ? ? ? ? ? 0 ? ?",
        "branch": "1 2 ? ? ? ? ? ? ? ? 0; 2 3 ? ? ? ? ? ? ? ? 1; 1 2 0 0.2 0 0 0 0 0 0 1",
    }
    grid = read(MATPOWER.format(**rows).replace("?", bad), "a.m")
    assert grid.branches.circuits == ("1", "3") and grid.generators.p.tolist() == [0.5, 0.1]


def test_andess_unused_cells(read):
    tables = json.loads((DATA / "ieee39.json").read_text())
    clean = read(json.dumps(tables), "a.json")
    for model in ("Line", "PV", "PQ"):
        tables[model].append(tables[model][0] | {"idx": "off", "u": 0, "Sn": 0, "p0": "none"})
    grid = read(json.dumps(tables), "a.json")
    assert figures(grid) == figures(clean) and np.isfinite(grid.branches.x).all()
