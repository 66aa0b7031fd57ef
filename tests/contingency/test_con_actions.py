"""Each action of a con file, against the same change made by hand and solved by another method."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root

from ttc_gpu import BackendSpec, InputError
from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.losses import Loss, loss_notices, losses_of
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.case import read_case
from ttc_gpu.dynamics.devices import equipped
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine import Cases, Excitation, Model, make_engine
from ttc_gpu.engine.andes.gaps import gaps_of
from ttc_gpu.grid.admittance import two_ports
from ttc_gpu.grid.lists.sub_file import read_sub

CASE = Path(__file__).parents[1] / "data" / "areas" / "switching.raw"
DYR = CASE.with_suffix(".dyr")
GRID = read_case(CASE, DYR)
CPU = BackendSpec("cpu", "float64", 0.002, threads=1)
SUB = "SUBSYSTEM PLANTS\nBUS 2\nBUS 7\nEND\nSUBSYSTEM TOWNS\nBUS 3\nBUS 8\nSCALE ALL LOAD\nEND\nEND"
# By bus, as the case has them: MW and Mvar, Mvar, and MW
LOADS, SHUNTS, PLANTS = (
    {3: 120 + 30j, 5: 160 + 46j, 7: 12 + 3j, 8: 30 + 10j},
    {3: 10, 5: 20, 8: 6},
    {2: 120, 7: 60},
)
SET_POINTS = {1: 1.02, 2: 1.04, 7: 1.03}


def governed(mw):
    """The plants once machines of 400, 400 and 200 MVA have shared `mw`."""
    return {2: 120 + 0.4 * mw, 7: 60 + 0.2 * mw}


BY_HAND = {
    "SET BUS 5 LOAD TO 0 MW": {"loads": {5: 0}, "plants": governed(-160)},
    "SET BUS 3 LOAD TO 60 MW": {"loads": {3: 60 + 15j}, "plants": governed(-60)},
    "SET BUS 3 LOAD TO 75%": {"loads": {3: 90 + 22.5j}, "plants": governed(-30)},
    "INCREASE BUS 3 LOAD BY 20 PERCENT": {"loads": {3: 144 + 36j}, "plants": governed(24)},
    "CHANGE BUS 3 LOAD BY -12 MW": {"loads": {3: 108 + 27j}, "plants": governed(-12)},
    "RAISE BUS 4 LOAD BY 10 MW": {"loads": {4: 10}, "plants": governed(10)},
    "DECREASE BUS 3 LOAD BY 10 MVAR": {"loads": {3: 120 + 20j}},
    "Increase Bus 3 LoadQ BY 100%": {"loads": {3: 120 + 60j}},
    "REMOVE LOAD 2 FROM BUS 5": {"loads": {5: 150 + 40j}, "plants": governed(-10)},
    "REMOVE LOAD 2 FROM BUS 5\nREMOVE LOAD 1 FROM BUS 5": {"loads": {5: 0}, "plants": governed(-160)},
    "DECREASE BUS 5 LOAD BY 50 PERCENT\nREMOVE LOAD 1 FROM BUS 5": {
        "loads": {5: 5 + 3j},
        "plants": governed(-155),
    },
    "MOVE 100 PERCENT LOAD FROM BUS 3 TO BUS 8\nREMOVE LOAD 1 FROM BUS 8": {
        "loads": {3: 0, 8: 120 + 30j},
        "plants": governed(-30),
    },
    "DECREASE BUS 3 LOAD BY 500 MW": {"loads": {3: 0}, "plants": governed(-120)},
    "ADD LOAD X TO BUS 3": {"loads": {3: 135 + 35j}, "plants": governed(15)},
    "MOVE 50 PERCENT LOAD FROM BUS 3 TO BUS 4": {"loads": {3: 60 + 15j, 4: 60 + 15j}},
    "MOVE 40 MW ACTIVE LOAD FROM BUS 3 TO BUS 5": {"loads": {3: 80 + 30j, 5: 200 + 46j}},
    "MOVE 99 MW LOAD FROM BUS 8 TO BUS 4": {"loads": {8: 0, 4: 30 + 10j}},
    "REMOVE LOAD FROM BUS 8\nMOVE 12 MW LOAD FROM BUS 3 TO BUS 8": {
        "loads": {3: 108 + 27j, 8: 12 + 3j},
        "plants": governed(-30),
    },
    "SET BUS 2 GENERATION TO 60 MW": {"plants": {2: 60, 7: 80}},
    "INCREASE BUS 7 GENERATION BY 50 PERCENT": {"plants": {2: 105, 7: 90}},
    "DECREASE BUS 7 GENERATION BY 100 MW": {"plants": {2: 150, 7: 0}},
    "MOVE 30 MW GENERATION FROM BUS 2 TO BUS 7": {"plants": {2: 90, 7: 90}},
    "REMOVE MACHINE 2 FROM BUS 2\nSET BUS 2 GEN TO 105 MW": {"plants": {2: 105, 7: 65}},
    "REMOVE MACHINE 2 FROM BUS 2 DISPATCH\nBUS 7 2\nBUS 1 1\nEND": {"plants": {2: 90, 7: 80}},
    # Bus 7 has room for 80 of the 90 MW; the slack's 400 MVA and unit 2's 100 share the rest.
    "REMOVE MACHINE 1 FROM BUS 2 DISPATCH\nBUS 7 100\nEND": {"plants": {2: 32, 7: 140}},
    "RAISE BUS 4 LOAD BY 54 MW DISPATCH\nSUBSYSTEM PLANTS\nEND": {
        "loads": {4: 54},
        "plants": {2: 160, 7: 74},
    },
    "SET BUS 7 GEN TO 45 MW DISPATCH\nSUBSYSTEM TOWNS\nEND": {
        "loads": {3: 108 + 27j, 8: 27 + 9j},
        "plants": {7: 45},
    },
    "REMOVE SHUNT 1 FROM BUS 5": {"shunts": {5: 0}},
    "REMOVE SWSHUNT FROM BUS 3": {"shunts": {3: 0}},
    "ADD SHUNT 2 TO BUS 5": {"shunts": {5: 28}},
    "SET BUS 3 SHUNT TO -25MVar": {"shunts": {3: -15}},
    "DECREASE BUS 5 SHUNT BY 25 PERCENT": {"shunts": {5: 15}},
    "MOVE 5 MVAR SHUNT FROM BUS 5 TO BUS 4": {"shunts": {5: 15, 4: 5}},
    "CLOSE BRANCH FROM BUS 5 TO BUS 3 CKT 2": {"closed": ["3-5:2"]},
    "OPEN LINE FROM BUS 4 TO BUS 8\nCLOSE LINE FROM BUS 8 TO BUS 5": {"opened": ["4-8"], "closed": ["5-8"]},
    "OPEN LINE FROM BUS 5 TO BUS 4 CKT &1": {"dead": 9},
    "OPEN LINE FROM BUS 4 TO BUS 8": {"dead": 8, "plants": governed(-30)},
    "OPEN LINE FROM BUS 4 TO BUS 8 DISPATCH\nBUS 7\nEND": {"dead": 8, "plants": {7: 30}},
    "OPEN LINE FROM BUS 5 TO BUS 7": {"dead": 7, "plants": {2: 144}},
    "MOVE 100% LOAD FROM BUS 8 TO BUS 4\nDISCONNECT BUS 8": {"dead": 8, "loads": {4: 30 + 10j}},
    "OPEN LINE FROM BUS 3 TO BUS 1": {"dead": 1, "slack": {2: 2 / 3, 7: 1 / 3}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lists")


@pytest.fixture(scope="module")
def listed(folder):
    def build(*blocks, grid=GRID, head="", **keys):
        (folder / "a.sub").write_text(SUB)
        text = "".join(f"CONTINGENCY C{n}\n{each}\nEND\n" for n, each in enumerate(blocks))
        (folder / "a.con").write_text(f"{head}\n{text}END")
        spec = FaultSpec(file=str(folder / "a.con"), **{"kind": "none"} | keys)
        return build_contingencies(grid, spec, (), 1.0, read_sub(str(folder / "a.sub"), grid))

    return build


@pytest.fixture(scope="module")
def all_closed(folder):
    (folder / "closed.raw").write_text(CASE.read_text().replace(",0,0,0,0,0\n", ",0,0,0,0,1\n", 3))
    return read_case(folder / "closed.raw")


def solved_by_hand(
    grid, loads=(), shunts=(), plants=(), opened=(), closed=(), dead=None, slack=None, admittances=()
):
    """Voltages by bus number, of a network that truly lacks the dead bus. `slack` shares the balance."""
    y, number = np.zeros((10, 10), dtype=complex), np.array(grid.buses.ids, dtype=int)
    for n, ports in enumerate(two_ports(grid)):
        ends = number[[grid.branches.from_bus[n], grid.branches.to_bus[n]]]
        if grid.branch_name(n) not in {"3-5:2", "5-8", *opened} - {*closed} and dead not in ends:
            y[np.ix_(ends, ends)] += ports
    s, shares, held = np.zeros(10, dtype=complex), np.zeros(10), np.full(10, np.nan)
    for bus in number:
        y[bus, bus] += (1j * (SHUNTS | dict(shunts)).get(bus, 0) + dict(admittances).get(bus, 0)) / 100
        s[bus] = ((PLANTS | dict(plants)).get(bus, 0) - (LOADS | dict(loads)).get(bus, 0)) / 100
        shares[bus], held[bus] = (slack or {1: 1}).get(bus, 0), SET_POINTS.get(bus, np.nan)
    live = number[number != dead]
    y, s, shares, held = y[np.ix_(live, live)], s[live], shares[live], held[live]

    def voltages(x):
        return x[: len(live)] * np.exp(1j * np.r_[0, x[len(live) : -1]])

    def mismatch(x):
        missing = voltages(x) * (y @ voltages(x)).conj() - s - shares * x[-1]
        return np.r_[missing.real, np.where(np.isnan(held), missing.imag, x[: len(live)] - held)]

    found = root(mismatch, np.r_[np.ones(len(live)), np.zeros(len(live))], tol=1e-12)
    assert np.abs(mismatch(found.x)).max() < 1e-9
    return dict(zip(live.tolist(), voltages(found.x), strict=True))


def model_of(faults, grid=GRID):
    return Model(grid, faults, Excitation(), 0.1, 1.0)


def rows_of(model):
    cases = Cases.base(model, len(model.faults))
    return replace(
        cases, fault=np.arange(len(cases)), duration_s=np.array([f.duration_s for f in model.faults])
    )


def assert_voltages(solution, row, wanted):
    buses = [*map(GRID.bus, wanted)]
    v = solution.vm[row, buses] * np.exp(1j * (solution.va[row, buses] - solution.va[row, buses[0]]))
    assert solution.converged[row]
    np.testing.assert_allclose(v, list(wanted.values()), atol=2e-7)


@pytest.fixture(scope="module")
def every(listed):
    model = model_of(listed(*BY_HAND)[0])
    with make_engine(model, CPU) as engine:
        return model, engine.power_flow(rows_of(model)).outage


@pytest.mark.parametrize("text", BY_HAND)
def test_the_power_flow_after_each_action(every, all_closed, text):
    assert_voltages(every[1], list(BY_HAND).index(text), solved_by_hand(all_closed, **BY_HAND[text]))


@pytest.mark.parametrize("name", ["torch", "andes"])
def test_other_engines_find_the_same_power_flows(every, name):
    model, ours = every
    with make_engine(model, BackendSpec(name, "float64", threads=1)) as engine:
        theirs = engine.power_flow(rows_of(model)).outage
    assert theirs.converged.all()
    np.testing.assert_allclose([theirs.vm, theirs.va], [ours.vm, ours.va], atol=2e-6)


def test_amounts_follow_the_dispatch_studied(every, all_closed):
    texts = "SET BUS 2 GENERATION TO 60 MW", "REMOVE LOAD 2 FROM BUS 5"
    cases = replace(Cases.base(every[0], 2), fault=np.array([*map(list(BY_HAND).index, texts)]))
    cases.gen_p[0, GRID.units_at(2)] *= 1.5
    for column in (cases.load_p, cases.load_q):
        column[1, GRID.bus(5)] *= 0.5
    with make_engine(every[0], CPU) as engine:
        after = engine.power_flow(cases).outage
    assert_voltages(after, 0, solved_by_hand(all_closed, plants={2: 60, 7: 100}))
    assert_voltages(after, 1, solved_by_hand(all_closed, loads={5: 75 + 20j}, plants=governed(-5)))


def test_default_dispatch_and_a_load_that_varies_with_voltage(listed, folder, all_closed):
    (folder / "zip.raw").write_text(CASE.read_text().replace("10.0,6.0,0,0,0,0", "0,0,0,0,10.0,-6.0"))
    grid, head = (
        read_case(folder / "zip.raw", DYR),
        "DEFAULT DISPATCH\nBUS 1\nBUS 2\nEND\nDEFAULT DISPATCH UP\nBUS 7\nEND",
    )
    blocks = "REMOVE LOAD 2 FROM BUS 5", "REMOVE LOAD 1 FROM BUS 5", "REMOVE UNIT 2 FROM BUS 2"
    model = model_of(listed(*blocks, grid=grid, head=head)[0], grid)
    with make_engine(model, CPU) as engine:
        flow = engine.power_flow(rows_of(model))
    after, second, second_mw = flow.outage, {5: 10 - 6j}, 10 * flow.intact.vm[0, grid.bus(5)] ** 2
    assert_voltages(
        after, 0, solved_by_hand(all_closed, loads={5: 150 + 40j}, plants={2: 120 - second_mw / 2})
    )
    assert_voltages(after, 1, solved_by_hand(all_closed, loads={5: 0}, plants={2: 45}, admittances=second))
    assert_voltages(
        after, 2, solved_by_hand(all_closed, {5: 150 + 40j}, plants={2: 90, 7: 90}, admittances=second)
    )


def traces(model, backend):
    cases = rows_of(model)
    with make_engine(model, backend) as engine:
        for row in range(len(cases)):
            case = replace(Cases.base(model), fault=cases.fault[[row]], duration_s=cases.duration_s[[row]])
            yield engine.trace(case, engine.power_flow(case).intact)


def test_the_swing_is_the_same_on_every_engine(listed):
    mixed = (
        "OPEN LINE FROM BUS 4 TO BUS 8\nCLOSE LINE FROM BUS 3 TO BUS 5 CKT 2\nREMOVE SWSHUNT FROM BUS 3\n"
        "INCREASE BUS 3 LOAD BY 50 PERCENT\nREMOVE LOAD 1 FROM BUS 5\nDECREASE BUS 2 GENERATION BY 40 MW"
    )
    shed = "SET BUS 5 LOAD TO 0 MW", "REMOVE LOAD FROM BUS 5"
    faults, _ = listed(mixed, *shed, kind="three_phase", at=[0.0], x_pu=0.05, duration_s=0.05)
    model, _ = equipped(replace(model_of(faults), end_s=0.5), DynamicsSpec(load_model={"power": 0.6}))
    ours, by_amount, whole = traces(model, CPU)
    np.testing.assert_allclose(by_amount.vm, whole.vm, atol=1e-7)
    assert np.ptp(whole.delta[:, 0]) > 0.1
    for name, tolerance in (("torch", 1e-6), ("andes", 3e-4)):
        theirs = next(traces(model, replace(CPU, name=name)))
        np.testing.assert_allclose(theirs.delta[-1], ours.delta[-1], atol=tolerance)
        np.testing.assert_allclose(theirs.vm[-1], ours.vm[-1], atol=tolerance)
    with_motors = replace(model, loads=replace(model.loads, motor=0.3))
    assert (
        gaps_of(model, None) == () and "changes the motor load at bus 3, 5" in gaps_of(with_motors, None)[-1]
    )


def test_the_mw_that_each_loses(listed):
    blocks = "OPEN LINE FROM BUS 4 TO BUS 8", "OPEN LINE FROM BUS 5 TO BUS 7", "RAISE BUS 3 LOAD BY 10%"
    model = model_of(listed(*blocks, "OPEN LINE FROM BUS 3 TO BUS 5", "OPEN LINE FROM BUS 3 TO BUS 1")[0])
    *losses, slack = losses_of(model)
    assert losses == [Loss(30, 0), Loss(12, 60), Loss(-12, 0), Loss(0, 0)]
    assert 322 - 180 < slack.generation_mw < 322 - 180 + 3  # with the network's losses
    named, island = loss_notices(model)
    assert named.endswith(
        "C0: 30.0 MW; C1: 12.0 MW and 60.0 MW of generation; C4: 0.0 MW and 143.3 MW of generation"
    ) and island.endswith(": C1")


def test_older_settings_set_an_island_with_load_aside(listed):
    blocks = "OPEN LINE FROM BUS 4 TO BUS 8", "OPEN LINE FROM BUS 3 TO BUS 1", "OPEN LINE FROM BUS 3 TO BUS 5"
    for islands, names in (("lose_generators", ["C1", "C2"]), ("set_aside", ["C2"])):
        faults, notices = listed(*blocks, islands=islands)
        assert [fault.name for fault in faults] == names and "C0: opening 4-8 islands bus 8" in notices[0]
        assert not faults[0].stages[-1].without_slack


def test_only_the_largest_part_is_kept_when_the_grid_falls_into_three(listed):
    (fault,), _ = listed("DISCONNECT BUS 3\nDISCONNECT BUS 9")
    assert [GRID.buses.ids[bus] for bus in fault.dead_buses] == ["1", "3", "5", "7", "9"]


def test_load_comes_back_with_a_reclosure(listed):
    (fault,), _ = listed("OPEN LINE FROM BUS 4 TO BUS 8", reclose_s=0.3)
    assert [stage.trip_loads for stage in fault.stages] == [(), (GRID.bus(8),), ()]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("OPEN LINE FROM BUS 5 TO BUS 3 CKT 2", "branch 5-3:2 is out of service"),
        ("OPEN LINE FROM BUS 5 TO BUS FUTURE", "branch 5-6:1 is out of service"),
        ("CLOSE LINE FROM BUS 3 TO BUS 5", "branch 3-5 is in service already"),
        ("REMOVE UNIT 3 FROM BUS 2 DISPATCH\nBUS 1 1\nEND", "unit 2:3 is out of service"),
        ("REMOVE LOAD X FROM BUS 3", "bus 3 has no load X in service"),
        ("REMOVE SHUNT 2 FROM BUS 5", "bus 5 has no shunt 2 in service"),
        ("REMOVE SWSHUNT FROM BUS 5", "bus 5 has no switched shunt in service"),
        ("DISCONNECT BUS 6", "bus 6 is out of service"),
        ("INCREASE BUS 4 LOAD BY 5 PERCENT", "bus 4 has no load in service"),
        ("SET BUS 4 GENERATION TO 5 MW", "bus 4 has no unit in service"),
    ],
)
def test_what_changes_nothing_is_a_notice_and_the_rest_run(listed, text, cause):
    (fault,), notices = listed(text, f"{text}\nOPEN LINE FROM BUS 3 TO BUS 4 CKT 2")
    assert (fault.name, fault.trip, fault.loses_power) == ("C1", (1,), False)
    assert notices[0].startswith(f"a.con, line 3: {cause}") and "C0 changes nothing" in notices[1]


def test_a_list_that_changes_nothing_leaves_the_intact_grid(listed):
    (fault,), notices = listed("", head="SINGLE TIE FROM AREAS 1 2")
    assert not fault.switches and "too few" in notices[0] and "only the intact grid" in notices[-1]


@pytest.mark.parametrize(
    "text",
    [
        "ADD MACHINE 3 TO BUS 2",
        "CLOSE LINE FROM BUS 5 TO BUS 6",
        "MOVE 5 MW LOAD FROM BUS 5 TO BUS 6",
        "REMOVE SWSHUNT FROM BUS 3 BLOCK 1 STEP 1",
    ],
)
def test_what_cannot_be_modelled_sets_its_contingency_aside(listed, text):
    (fault,), (notice,) = listed(f"DISCONNECT BUS 8\n{text}", "DISCONNECT BUS 9")
    assert fault.name == "C1" and notice.startswith("Set aside, and NOT studied: C0: line 4")
    with pytest.raises(InputError, match="every outage is set aside"):
        listed(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("REMOVE LOAD 3 FROM BUS 5", "no load 3 at bus 5; choose from 1, 2"),
        ("REMOVE UNIT 4 FROM BUS 2", "no generator 2:4"),
        ("OPEN LINE FROM BUS 4 TO BUS 5 CKT &2", "no branch 4-5:&2"),
        ("SET BUS 3 LOAD TO 5", "expected MW or MVAR or PERCENT"),
        ("SET BUS 3 LOAD BY 5 MW", "expected TO"),
        ("SET BUS 3 LOAD TO 5,5 MW", "at '5'"),
        ("SET BUS 2 GENERATION TO 5 MVAR", "in MW or PERCENT"),
        ("MOVE 120 PERCENT LOAD FROM BUS 3 TO BUS 4", "cannot be moved"),
        ("REMOVE UNIT 1 FROM BUS 2 DISPATCH\nBUS 1 5\nBUS 7\nEND", "a factor, or none"),
    ],
)
def test_what_the_case_never_had_or_is_misspelt_is_refused(listed, text, cause):
    with pytest.raises(InputError, match=f"line [35]: .*{cause}"):
        listed(text)
