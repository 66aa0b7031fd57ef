"""Nothing in a con, mon or sub file is taken for a comment, or dropped, in silence."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from ttc_gpu.dynamics.case import read_case
from ttc_gpu.errors import InputError
from ttc_gpu.grid.lists.con_file import read_con
from ttc_gpu.grid.lists.mon_file import read_mon
from ttc_gpu.grid.lists.sub_file import Subsystems, read_sub

CASE = Path(__file__).parents[1] / "data" / "areas" / "three_winding.raw"
GRID = read_case(CASE)
FIRST, SECOND = "OPEN BRANCH FROM BUS 3 TO BUS 5", "OPEN BRANCH FROM BUS 3 TO BUS 4 CKT 2"
ONE, BOTH = {"trip": ["3-5"]}, {"trip": ["3-5", "3-4:2"]}
W3, W4, W6 = (f"{bus}-star_3_4_6_T" for bus in (3, 4, 6))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text, "utf-8")
    return name


def con(text, grid=GRID, sub=None):
    notices, subsystems = [], read_sub(sub and written("a.sub", sub), grid)
    return [entry for _, entry in read_con(Path(written("a.con", text)), subsystems, 100, notices)], notices


def second_action(text, grid=GRID):
    """`text` is line 3."""
    (entry,), notices = con(f"CONTINGENCY A\n{FIRST}\n{text}\nEND\nEND", grid)
    assert entry.pop("name") == "A"
    return entry, notices


def mon(text, grid=GRID):
    return read_mon(written("a.mon", text), Subsystems(grid))


def edited(*changes):
    text = CASE.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return read_case(written("edited.raw", text))


@pytest.mark.parametrize(
    "rest",
    [
        *(f"{element} FRO BUS 3 TO BUS 4 CKT 2" for element in ("BRA", "branch", "LIN", "Lines", "TRA")),
        *("BRA 3 4 2", "BRA 3 TO 4 CKT 2 / a note", "LINE BUS 3 BUS 4 2", "BRA FROM 'WEST 230' TO EAST 2"),
        *("BRA WEST EAST 2", "THR AT BUS 6 TO BUS 3 TO BUS 4 CKT T", "BUS 5", "BUS RIDGE"),
        *("MAC 1 FRO BUS 2", "UNI 1 AT 2", "GEN FROM BUS 2", "LOA 1 FRO BUS 5", "load from bus 5"),
    ],
)
@pytest.mark.parametrize("verb", ["REM ", "\trem\t", "Rem,"])
def test_rem_before_an_element_is_remove(verb, rest):
    entry, notices = second_action(verb + rest)
    assert entry == second_action(f"REMOVE {rest}")[0] != ONE and not notices


@pytest.mark.parametrize(
    "remark",
    [
        *("REM", "REM the tower", "REM: O'Neil's list /* of 2024", "REM -----", "REMARK see the map"),
        *("COM", "COM: 2 lines", "COM 'the tower'", "COMMENT open lines only", "* a * b", "# 2024 summer"),
        *("/* a */", "/* a", "/*\nContingency list\nof the east\n*/", "/* a\n/* b */", "/*****/", "====="),
    ],
)
def test_remarks_are_remarks(remark):
    assert second_action(f"{remark}\n{SECOND}") == (BOTH, [])


@pytest.mark.parametrize(
    "comment",
    [
        *("REM generator outages follow", "REM Line 3-4 is out for repair", "REM bus 5 is weak"),
        *("REM Lines from 3 to 4 share a tower", "REM load at bus 5 is high", "REM ties from north to south"),
        *("REM fault at bus 3", "REM 3 4 2", "/* " + SECOND + " */", "*/ " + SECOND),
        *(f"{mark} {SECOND}" for mark in ("COM", "REM", "/", "//", "/*", "!", "#", "*", ";", "%", "---")),
    ],
)
def test_a_comment_that_may_be_a_statement_is_named(comment):
    entry, (notice,) = second_action(comment)
    assert entry == ONE and notice.startswith("a.con") and notice.endswith("line 3")


def test_statements_in_a_block_comment_are_named():
    entry, (notice,) = second_action(f"/* not this year\n{SECOND}\nREM BUS 5\n*/")
    assert entry == ONE and notice.endswith("line 4, 5")


@pytest.mark.parametrize("rest", ["/ CKT 2", "# 2", "! CIRCUIT 2", f"CKT 1 / {SECOND}"])
def test_the_rest_of_a_statement_in_a_comment_is_named(rest):
    entry, (notice,) = second_action(f"OPEN LINE FROM BUS 3 TO BUS 4 {rest}")
    assert entry == {"trip": ["3-5", "3-4:1"]} and notice.endswith("line 3")


@pytest.mark.parametrize(
    "text",
    [
        "OPEN BRANCH FROM BUS 3 /* west */ TO BUS 4 /* east */ CKT 2",
        f"/* a */ /* b */ {SECOND}",
        f"/* a\nb */ {SECOND}",
        f"{SECOND} /* a\nb */",
        f"{SECOND}/spare",
        f"{SECOND}/* 3 WEST 230 4 EAST 230 2",
        f"BUSNUMBERS {SECOND}",
        f"busnames\n\ufeff{SECOND}",
    ],
)
def test_live_text_beside_a_comment_or_a_mode_is_read(text):
    assert second_action(text) == (BOTH, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("REM SHUNT 7 FROM BUS 5", "no shunt 7.*start a remark with COM"),
        ("REM FACTS FROM BUS 5", "'FACTS'"),
        ("REM BRNCH FROM BUS 3 TO BUS 4", "'BRNCH'"),
        ("REM BR FROM BUS 3 TO BUS 4", "'BR'"),
        ("REM FROM BUS 3 TO BUS 4", "'FROM'"),
        ("REM BRA FROM BUS 3 TO BUS 4 CKT 2 NOW", "'NOW'"),
        ("REM BRA FROM BUS NOWHERE TO BUS 4", "no bus NOWHERE"),
        ("REM BUS 99", "no bus 99"),
        ("OPEN LINE FROM BUS 3 TO BUS 4 CKT 1/2", "'1/2'"),
        ("OPEN LINE FROM BUS 3 TO BUS 4!2", "'4!2'"),
        (f"/* the tower\n{SECOND}\nCOM ****/", "line 4 as far as the \\*/ of line 5"),
        ("OPEN THREEWINDING AT BUS 3 TO BUS 4", "three buses"),
        ("OPEN THREEWINDING FROM BUS 3 TO BUS 4 TO BUS 6 CKT T", "AT BUS for one winding"),
        ("OPEN BRANCH AT BUS 3 TO BUS 4 TO BUS 6 CKT T", "AT BUS for one winding"),
    ],
)
def test_what_is_ambiguous_is_refused_by_line(text, cause):
    with pytest.raises(InputError, match=f"^line 3: .*{cause}"):
        second_action(text)


def test_a_name_swallows_no_action():
    with pytest.raises(InputError, match=r"line 1: .*a line of its own"):
        con(f"CONTINGENCY 'A' {SECOND}\n{FIRST}\nEND")
    for name in ("P1 trip line 3-5", "Open line", "L3/5"):
        assert con(f"CONTINGENCY {name}\n{FIRST}\nEND/done")[0] == [{"name": name, **ONE}]


def test_remove_outside_a_contingency_is_refused():
    with pytest.raises(InputError, match=r"line 4: .*REM is read as REMOVE"):
        con(f"CONTINGENCY A\n{FIRST}\nEND\nREM BRA FROM BUS 3 TO BUS 4\nEND")


def test_a_bus_named_like_a_comment():
    assert mon("MONITOR BRANCHES\nCOM-1 4\nEND", edited(("'RIDGE'", "'COM-1'"))).branches == {3}
    with pytest.raises(InputError, match="line 3: COM is a bus"):
        mon("MONITOR BRANCHES\n3 4\nCOM 4\nEND", edited(("'RIDGE'", "'COM'")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MONITOR INTERFACE N/SOUTH RATING 500 MW\n3 5\nEND", "'N/SOUTH'"),
        ("MONITOR INTERFACE A RATING 500/700\n3 5\nEND", "'500/700'"),
        ("MONITOR VOLTAGE RANGE ALL BUSES 0,95", "not 95"),
        ("MONITOR VOLTAGE DEVIATION ALL BUSES 5 5", "under 1"),
    ],
)
def test_a_mon_file_loses_no_limit(text, cause):
    with pytest.raises(InputError, match=f"a.mon: line 1: .*{cause}"):
        mon(text)


def test_mon_and_sub_files_have_their_notices():
    subsystems = read_sub(written("a.sub", "SUBSYSTEM A\nBUS 3\n* AREA 2\nEND"), GRID)
    read_mon(written("a.mon", "MONITOR BRANCHES\n3 5\n\n# 3 4 2\nEND"), subsystems)
    assert [(each[:5], each[-6:]) for each in subsystems.notices] == [
        ("a.sub", "line 3"),
        ("a.mon", "line 4"),
    ]


def test_a_sub_file_loses_nothing():
    shares = "PARTICIPATE\nBUS 1 3\nEND\nPARTICIPATE\nBUS {} 1\nEND\nEND"
    text = "SUBSYSTEM A JOIN SKIP BUS 3\nKV 230\nEND\nEND\nSUBSYSTEM B\n"
    found = read_sub(written("a.sub", text + shares.format(2)), GRID)
    assert np.array(GRID.buses.ids)[found.buses["A"]].tolist() == ["4", "5"]
    assert found.shares == {"B": {0: 3, 1: 1}}
    with pytest.raises(InputError, match="line 10: bus 1 has a factor already"):
        read_sub(written("a.sub", text + shares.format(1)), GRID)


@pytest.mark.parametrize(("i", "j", "k"), list(permutations((3, 4, 6))))
def test_one_winding_or_all_three(i, j, k):
    own, buses = f"{i}-star_3_4_6_T", f"BUS {i} TO BUS {j} TO BUS {k} CKT t"
    assert second_action(f"DISCONNECT THREEWINDING AT {buses}")[0]["trip"][1:] == [own]
    whole = second_action(f"OPEN BRANCH FROM {buses}")[0]["trip"][1:]
    assert whole[0] == own and sorted(whole) == [W3, W4, W6]
    assert mon(f"MONITOR INTERFACE A\n{i} {j} {k} T\nEND").interfaces == {"A": [own]}


def test_no_other_winding_stands_for_one_that_is_out():
    grid = edited(("3,4,6,'T',1,1,1,0,0,2,'',1", "3,4,6,'T',1,1,1,0,0,2,'',4"))
    buses = "BUS 3 TO BUS 4 TO BUS 6 CKT T"
    assert second_action(f"OPEN BRANCH FROM {buses}", grid)[0]["trip"][1:] == [W4, W6]
    entry, (notice,) = second_action(f"OPEN THREEWINDING AT {buses}", grid)
    assert entry == ONE and f"line 3: branch {W3}:T is out of service" in notice
    assert mon(f"MONITOR INTERFACE A\nFROM {buses}\n3 5\nEND", grid).interfaces == {"A": ["3-5"]}


def test_the_lowest_winding_brings_its_transformer_in():
    sub, single = (
        "SUBSYSTEM A\nBUS 6\nBUS 2\nEND\nSUBSYSTEM B\nBUS 3\nBUS 5\nEND",
        "SINGLE BRANCH IN SUBSYSTEM",
    )
    assert con(f"{single} A 3WLOWVOLTAGE", sub=sub)[0] == [{"trip": [W3, W4, W6]}]
    assert con(f"{single} B 3WLOWVOLTAGE", sub=sub)[0] == [ONE]
    monitored = mon("MONITOR BRANCHES IN KV 20 3WLOWVOLTAGE").branches
    assert sorted(map(GRID.branch_name, monitored)) == [W3, W4, W6]


def test_a_transformer_is_a_tie_wherever_its_third_bus_is():
    trips = [entry["trip"] for entry in con("SINGLE TIE FROM BUS 3 TO BUS 4")[0]]
    assert trips == [["3-4:1"], ["3-4:2"], [W3, W4, W6]]


def test_a_skip_takes_the_whole_transformer():
    entries, _ = con("SKIP\n6 TO 3 TO 4 CKT T\nEND\nSINGLE BRANCH IN KV 230")
    assert [entry["trip"] for entry in entries] == [["3-4:1"], ["3-4:2"], ["3-5"], ["4-5"]]


def test_three_winding_transformers_may_be_parallel():
    text = CASE.read_text()
    first = text[text.index("3,4,6,'T'") : text.index("0 / END OF TRANSFORMER")]
    entries, _ = con("PARALLEL BRANCH IN ALL", edited((first, first + first.replace("'T'", "'U'"))))
    assert [len(entry["trip"]) for entry in entries] == [2, 6]
