"""The generated list: its elements, its cuts, and its form under model=steady."""

from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import yaml

from ttc_gpu import BackendSpec, InputError
from ttc_gpu.config import load_config
from ttc_gpu.config.stored import config_yaml, stored_config
from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.engine import Cases, Excitation, Model, make_engine
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.topology import Topology
from ttc_gpu.study.exclusions import excluding
from ttc_gpu.study.settings import ExcludeSpec

DATA = Path(__file__).parents[1] / "data/areas"
LINES = ["trip 3-4:1", "trip 3-4:2", "trip 3-5", "trip 4-5"]
UNITS = ["lose 1:1", "lose 1:2", "lose 2:1", "lose 2:2"]


@cache
def plants():
    return read_case(DATA / "plants.raw", DATA / "plants.dyr")


def built(grid=None, steady=True, sub=None, **keys):
    return build_contingencies(grid or plants(), FaultSpec(**keys), (), 5.0, sub, steady=steady)


def names(grid=None, **keys):
    return [fault.name for fault in built(grid, **keys)[0]]


def with_kv(*kv):
    return replace(plants(), buses=replace(plants().buses, kv=np.array(kv, dtype=float)))


@pytest.mark.parametrize("seed", range(5))
def test_what_is_cut_off_is_what_a_search_finds(seed):
    random, size = np.random.default_rng(seed), 12
    tree = [(bus, random.integers(bus)) for bus in range(1, size)]
    ends = random.permutation([*tree, tree[3], *(random.choice(size, 2, replace=False) for _ in range(3))])
    topology = Topology(size, *ends.T, slack=5)
    for opened in (each for count in range(4) for each in combinations(range(len(ends)), count)):
        reached, closed = {5}, np.delete(ends, list(opened), axis=0).tolist()
        for _ in range(size):
            reached |= {bus for pair in closed if reached & {*pair} for bus in pair}
        assert topology.cut_off(opened).tolist() == sorted({*range(size)} - reached)


def test_each_unit_is_lost_once():
    transformers = ["trip 3-1", "trip 4-2", "trip 5-6", "trip 4-7"]  # 5-6 is the loss of unit 6
    assert names(n1="all") == LINES + transformers + UNITS
    assert names(n1="all", n1_generators=False) == LINES + transformers
    faults = built(n1="all", steady=False)[0]
    assert [fault.name for fault in faults[16:]] == [f"bus {name[5]}, {name}" for name in UNITS]
    assert (faults[-1].bus, faults[-1].trip_generators, faults[-1].duration_s) == (1, (3,), 0.12)
    # With no fault at the unit's end of its transformer, its own is another event.
    assert names(n1="all", at=[0], steady=False)[-1] == "bus 6, lose 6"
    assert names(n1="all", islands="set_aside") == [*LINES, *UNITS, "lose 6"]


def test_an_infinite_bus_and_an_equivalent_are_not_lost(tmp_path):
    (tmp_path / "a.dyr").write_text((DATA / "plants.dyr").read_text().replace("5.0", "0.0", 1))
    faults, notices = built(read_case(DATA / "plants.raw", tmp_path / "a.dyr"), n1="all", equivalents=["2"])
    assert [fault.name for fault in faults[8:]] == ["lose 1:2"]
    assert notices[0].startswith("NOT lost") and notices[0].endswith("generator 1:1, 2:1, 2:2")


def test_the_last_unit_is_set_aside():
    grid = plants()
    alone = replace(grid, generators=replace(grid.generators, regulates=np.arange(5) == 0))
    faults, notices = built(alone, n1="all")
    assert "lose 1:1" not in [fault.name for fault in faults]
    assert any("NOT studied: losing generator 1:1 leaves no generator that holds" in each for each in notices)


def test_a_slack_bus_with_no_unit_left_gives_nothing():
    model = Model(plants(), built(trip_generators=["1"])[0], Excitation(), 0.0, 0.0, steady=True)
    with make_engine(model, BackendSpec("cpu", threads=1)) as engine:
        after = engine.power_flow(Cases.base(model)).outage
    assert after.converged[0] and (after.p[0, 0], after.q[0, 0]) == pytest.approx((-0.1, -0.03), abs=2e-6)


def test_a_steady_list_has_each_outage_once_and_needs_no_machines():
    each = [
        {"name": "A", "line": "3-5", "trip": ["3-5"], "duration_s": 9},
        {"name": "B", "bus": 5, "trip": ["5-3"]},
        {"bus": 4},
        "4-5",
    ]
    grid = read_case(DATA / "plants.raw")
    faults, notices = built(grid, each=each, kind="slg")
    assert [fault.name for fault in faults] == ["A", "intact grid", "trip 4-5"]
    assert not any(fault.short_circuits or fault.stages[0].shorted for fault in faults)
    said = "\n".join(notices)
    assert "NOT used: fault.bus, fault.line, fault.kind, fault.duration_s\n" in said and "B (as A)" in said
    assert excluding(grid, ExcludeSpec(contingencies=["B", "5-4"]), faults)[0] == faults[1:2]


def test_a_label_excludes_the_faults_at_both_ends(tmp_path):
    (tmp_path / "a.csv").write_text("name,trip\nridge,3-5\nridge 2,4-5\n")
    faults = built(file=str(tmp_path / "a.csv"), steady=False)[0]
    assert (
        len(faults) == 4
        and excluding(plants(), ExcludeSpec(contingencies=["ridge"]), faults)[0] == faults[2:]
    )


@pytest.mark.parametrize(
    ("keys", "kept", "said"),
    [
        (
            {"max_kv": 100},
            ["trip 4-7"],
            "7 branches and 5 generators by fault.max_kv=100. That leaves 1 of 13",
        ),
        ({"areas": ["3"]}, ["trip 5-6"], "7 branches and 4 generators by fault.areas=[3]"),
        (
            {"areas": ["2"], "min_kv": 230},
            [*LINES[:2], "trip 4-5", "trip 4-2", "trip 4-7", *UNITS[2:]],
            "nothing by fault.min_kv=230; 3 branches and 3 generators by fault.areas=[2]",
        ),
        ({"subsystems": ["west"]}, [*LINES[:3], "trip 3-1", *UNITS[:2]], "by fault.subsystems=[west]"),
    ],
)
def test_cuts_keep_ties_and_the_units_behind_step_ups(keys, kept, said):
    faults, notices = built(n1="all", sub=Subsystems(plants(), {"WEST": np.arange(7) == 2}), **keys)
    assert [fault.name for fault in faults] == kept
    assert notices[0].startswith("Cut from the N-1 list, and NOT studied") and said in notices[0]


def test_a_floor_cuts_lines_and_units_below_it_and_nothing_of_unknown_kv():
    assert names(with_kv(20, 20, 345, 138, 138, 13.8, 69), n1="all", min_kv=200) == [
        *LINES[:3],
        "trip 3-1",
        *UNITS[:2],
    ]
    faults, notices = built(with_kv(20, 20, 345, 138, 138, 13.8, 0), n1="all", min_kv=200)
    assert "trip 4-7" in [fault.name for fault in faults] and "not cut by kV: bus 7" in notices[0]
    with pytest.raises(InputError, match=r"fault\.min_kv: .* gives no bus a base kV"):
        built(with_kv(*[0] * 7), n1="all", min_kv=100)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_kv": 500}, "min_kv=500 leaves nothing of the N-1 list; the case has 230, 69, 20, 13.8 kV"),
        ({"max_kv": 100, "areas": ["3"]}, "with the cuts before it, leaves nothing"),
        ({"min_kv": 200, "max_kv": 100}, "200 is above fault.max_kv"),
        ({"min_kv": float("nan")}, "must be 0 or more"),
        ({"areas": ["9"]}, "fault.areas: no area 9"),
        ({"subsystems": ["x"]}, "fault.subsystems: no subsystem x; give system.sub"),
    ],
)
def test_a_bad_cut_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        built(n1="all", **keys)


def test_a_cut_with_no_generated_list_is_named():
    assert built(each=["3-5"], min_kv=500)[1][0].startswith("fault.min_kv is NOT used")


@pytest.mark.parametrize("islands", ["lose", "set_aside"])
def test_a_three_winding_transformer_goes_out_whole(islands):
    grid = read_case(DATA / "three_winding.raw", DATA / "two.dyr")
    if islands == "set_aside":  # with its tertiary on a bus that stays alive
        from_bus = np.where(grid.branches.from_bus == grid.bus(6), grid.bus(5), grid.branches.from_bus)
        tied = replace(grid.branches, from_bus=np.r_[grid.bus(6), from_bus[1:]])
        grid = replace(grid, branches=tied)
    faults = built(grid, n1="all", steady=False, islands=islands)[0]
    whole = [fault for fault in faults if "star" in fault.name]
    assert len(whole) == 3 and not any("star" in grid.buses.ids[fault.bus] for fault in whole)
    assert len({fault.stages[-1] for fault in whole}) == 1 and len(whole[0].dead_buses) >= 1
    left = excluding(grid, ExcludeSpec(contingencies=[grid.branch_name(6)]), faults)[0]
    assert [fault for fault in faults if fault not in left] == whole
    assert sum("star" in name for name in names(grid, n1="all", n1_windings=True)) == 3


def test_a_stored_run_keeps_its_list(tmp_path):
    stored = yaml.safe_load(config_yaml(load_config(["fault=n1", "fault.areas=2", "fault.first=16-17"])))
    assert (stored["fault"]["areas"], stored["fault"]["first"]) == (["2"], ["16-17"])
    del stored["fault"]["n1_generators"], stored["fault"]["n1_windings"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    fault = stored_config(tmp_path).fault
    assert (fault.n1_generators, fault.n1_windings) == (False, True)
