from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ttc_gpu import Evaluator, load_study
from ttc_gpu.engine import BackendSpec, Status

FAST = [BackendSpec(name, dtype) for name in ("cpu", "torch") for dtype in ("float32", "float64")]
SYSTEMS = ["ieee39", "ieee68"]


def evaluate(study, backend, x):
    with Evaluator(study, backend) as evaluator:
        return evaluator.evaluate(x)


def assert_agrees(ours, flows_mw, stable, spread_deg, dip_s):
    np.testing.assert_allclose(ours.flows_mw, flows_mw, atol=0.1, rtol=0)
    np.testing.assert_array_equal(ours.status == Status.COMPLETED, stable)
    np.testing.assert_allclose(ours.angle_spread_deg[stable], spread_deg[stable], atol=0.5, rtol=0)
    np.testing.assert_allclose(ours.dip_s[stable], dip_s[stable], atol=0.02, rtol=0)


@pytest.mark.parametrize("backend", FAST, ids=lambda spec: f"{spec.name}-{spec.dtype}")
@pytest.mark.parametrize("system", SYSTEMS)
def test_stored_andes_results(system, backend):
    study = load_study(f"system={system}")
    andes = pd.read_csv(Path(__file__).parents[1] / "data" / f"{system}.andes.csv")
    ours = evaluate(study, backend, andes[study.control_names])
    stable, spread_deg, dip_s = (andes[c].to_numpy() for c in ("angle_stable", "angle_spread_deg", "dip_s"))
    assert_agrees(ours, andes[study.flow_columns], stable, spread_deg, dip_s)
    assert not ours.secure[~stable | (dip_s > 1)].any()


@pytest.mark.parametrize("system", SYSTEMS)
def test_fresh_dispatches_in_andes(system):
    study = load_study(f"system={system}")
    x = study.sample(4, seed=11)
    andes = evaluate(study, BackendSpec("andes", "float64", 0.005), x)
    assert (andes.status <= Status.SLIPPED).all()
    for name in ("cpu", "torch"):
        ours = evaluate(study, BackendSpec(name), x)
        assert_agrees(
            ours, andes.flows_mw, andes.status == Status.COMPLETED, andes.angle_spread_deg, andes.dip_s
        )
        np.testing.assert_array_equal(ours.secure, andes.secure)
