"""A small grid with every oddity, written as raw in each version and, reduced by hand, as MATPOWER."""

import numpy as np
import pytest

from ttc_gpu import InputError
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.grid import assemble


def raw(version=33):
    new, v35 = version >= 34, version >= 35
    rates = "'a/b',{},0,0,0,0,0,0,0,0,0,0,0" if new else "{},0,0"
    node = "0," * v35
    sections = [
        *(["GENERAL, THRSHZ=0.0001"] * new),
        """900001,'Nørd, A/S',400,3,1,1,1,1.02,0
        7,'South',400,1,2 / a comment, with 'quotes
        @! a comment line
        30 'Plant' 20 2 2
        4,'Bar',400,1,2
        5,'Tertiary',0,1,2
        6,'Low',100,1,2
        98,'Off',400,4
        99,'Adrift',400,1""",
        "7,'1',1,,,100,20\n7,'2',0,1,1,999,9\n4,'1',1,1,1,50,10\n6,'1',1,1,1,40,10\n99,'1',1,1,1,7,0",
        "7,'1',1,2,10\n7,'2',0,0,99",
        f"""900001,'1',0,0,999,-999,1.02,0,{node}500,0,0.3
        30,'A',60,0,99,-99,1.01,0,{node}100,0,0.25,0,0,1,1,100,90,10
        30,'B',40,0,99,-99,1.01,0,{node}300,0,0.3,0,0,1,1,100,250,0
        30,'C',500,0,99,-99,1.01,0,{node}300,0,0.3,0,0,1,0
        5,'1',5,2,9,-9,1.2,0,{node}10""",
        f"""900001,-7,'X',0.01,0.1,0.02,{rates.format(400)},0,0.01,0,-0.03,1
        7,900001,'Y',0.02,0.2,0,{rates.format(0)},0,0,0,0,1
        7,900001,'Z',0.02,0.2,0,{rates.format(0)},0,0,0,0,0"""
        + ("" if new else "\n7,4,'1',0,0"),
        *(["7,4,'1',0"] * new),
        """30,7,0,'1',2,2,1,0,-0.004,2,'T',1
        0,0.1,400
        21,0,5
        392,0
        4,6,5,'1',1,1,1,0,0,2,'3W',1
        0,0.3,200,0,0.5,200,0,0.4,200,1,0
        1,0,0
        1.02,0,0
        1,0,0""",
        *[""] * 10,
        f"6,{'1,' * v35}0,0,1,1,1,0,{node}100,'',8",
    ]
    body = "".join(f"{section}\n0 / END\n" for section in sections)
    return f"0, 200, {version}, 0, 1, 50 / header\nÅrsmodell Ω\n\n{body}Q\n"


# The three-winding transformer is the star at bus 8, and the tie is merged into bus 7.
BY_HAND = f"""function mpc = odd
mpc.version = '2'; mpc.baseMVA = 200; % a comment [
mpc.bus = [
 900001 3 0 0 0 2 1 1.02 0 400 1 1.1 0.9;
 7 1 150 30 2 4 2 1 0 400 1 1.1 0.9; 30, 2, 0, 0, 0, -0.8, 2, 1, 0, 20, 1, 1.1, 0.9
 5 1 -5 -2 0 0 2 1 0 0 1 1.1 0.9;
 6 1 40 10 0 8 2 1 0 ... continued
   100 1 1.1 0.9;
 8 1 0 0 0 0 2 1 0 0 1 1.1 0.9;
];
mpc.gen = [900001 0 0 Inf -Inf 1.02 500 1 Inf 0; 30 100 0 99 -99 1.01 400 1 300 0];
mpc.branch = [
 900001 7 0.01 0.1 0.02 0 0 0 0 0 1; 7 900001 0.02 0.2 0 0 0 0 0 0 1
 30 7 0 {0.05 * 0.98**2} 0 0 0 0 {1.05 / 0.98} 5 1
 7 8 0 0.1 0 0 0 0 1 0 1; 6 8 0 0.2 0 0 0 0 1.02 0 1; 5 8 0 0.3 0 0 0 0 1 0 1
];
"""
DYR = """900001 'GENCLS' 1 5.0 2.0 /
30,'GENROU','A',6,.03,.4,.05,
   4.0 1.0 1.8 1.7 0.3 0.5 0.25 0.1 0 0 / comment
30 'GENSAL' B 5 .05 .1 3.0D0 0 1 .6 0.36 .2 .1 0 0 /
30 'GENSAL' C 5 .05 .1 0 0 1 .6 0.36 .2 .1 0 0 /
30 'SEXS' A 0.1 10 100 0.1 0 5 /
"""


def write(folder, name, text, encoding="utf-8", newline="\n"):
    (folder / name).write_text(text, encoding, "replace", newline)
    return folder / name


def voltages(grid, buses=("900001", "7", "30", "5", "6")):
    base = solve_base_case(grid)
    return (base.vm * np.exp(1j * base.va))[0, [grid.bus(bus) for bus in buses]]


@pytest.mark.parametrize(
    ("version", "encoding"), [(32, "cp1252"), (33, "utf-8"), (34, "utf-16"), (35, "utf-8-sig")]
)
def test_every_raw_version_is_the_grid_reduced_by_hand(tmp_path, version, encoding):
    grid = read_case(
        write(tmp_path, "ODD.RAW", raw(version), encoding, "\r\n"), write(tmp_path, "ODD.DYR", DYR)
    )
    np.testing.assert_allclose(
        voltages(grid), voltages(read_case(write(tmp_path, "odd.M", BY_HAND))), atol=1e-6
    )
    assert (grid.base_mva, grid.frequency_hz, grid.bus("Nørd, A/S")) == (200, 50, grid.bus(900001))
    assert grid.branches.rating[[grid.branch(f"7-900001:{c}")[0] for c in "XY"]].tolist() == [2, np.inf]
    np.testing.assert_allclose([grid.machines.h, grid.machines.xd1], [[12.5, 2, 4.5], [0.12, 0.6, 0.24]])
    assert grid.generators.regulates.tolist() == [True, True, True, False]
    notices = " ".join(grid.notices)
    assert all(
        words in notices for words in ("bus 98, 99", "1 GENROU, 1 GENSAL", "1 SEXS", "generator 5:1", "7-4")
    )
    with pytest.raises(InputError, match="choose from 7-900001:X, 7-900001:Y"):
        grid.branch("7-900001")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bus,unit,h,xd1,mva\n30,1,2.5,0.3,\n*,,4,0.25,1000\n", "utf-8-sig"),
        (
            "My machines; 2026\n\n MVA ;XD1;H;Unit;Bus\r\n;0,3;2,5;1;30\r\n;;;;\r\n1000;0,25;4;;*\r\n",
            "utf-16",
        ),
    ],
)
def test_machine_tables_as_people_type_them(tmp_path, text, encoding):
    grid = read_case(write(tmp_path, "odd.m", BY_HAND), write(tmp_path, "machines.csv", text, encoding))
    np.testing.assert_allclose([grid.machines.h, grid.machines.xd1], [[20, 5], [0.05, 0.15]])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.raw", raw(22), "raw version 22"),
        ("a.raw", raw(37), "raw version 37"),
        ("a.raw", raw()[:700], "truncated"),
        ("a.raw", "", "no raw header"),
        ("a.raw", raw().replace("0.01,0.1,", "0.01,NaN,"), r"line \d+: X is 'NaN'"),
        ("a.raw", raw().replace("6,'1',1,1,1,40", "31,'1',1,1,1,40"), r"no bus 31 \(nearest: 30"),
        ("a.raw", raw().replace("400,4", "400,7"), r"line \d+: IDE is 7"),
        ("a.m", BY_HAND + "mpc.bus(:, 3) = system('x');", "is code, which is never run"),
        ("a.m", BY_HAND[:-20], "truncated"),
        ("a.m", BY_HAND.replace("150 30", "NaN 30"), "line 5, mpc.bus: PD"),
        ("a.xlsx", "PK", "truncated"),
        ("a.json", '{"Bus": [', "truncated"),
        ("a.xyz", "", "must end in"),
        ("b.dyr", DYR[:-4], "truncated"),
        ("b.dyr", DYR.replace("5.0 2.0", "-5 2.0"), "line 1: .*inertia"),
        ("b.csv", "bus,h,xd1\n30,0,0.3", "line 2: h must be above 0"),
        ("b.csv", "bus,h,xd1\n30,2,5,0,3", "5 cells"),
        ("b.csv", "bus;h;xd1;mva\n30;2,5;0,3;1.200", "both decimal commas and points"),
        ("b.csv", "bus,inertia,xd1\n30,2,0.3", "no column for h"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, text, words):
    files = [write(tmp_path, "good.raw", raw())] * name.startswith("b") + [write(tmp_path, name, text)]
    with pytest.raises(InputError, match=rf"{name}: .*{words}"):
        read_case(*files)


def test_a_case_past_the_size_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "MOST_BUSES", 5)
    with pytest.raises(InputError, match="limit of 5"):
        read_case(write(tmp_path, "a.raw", raw()))
