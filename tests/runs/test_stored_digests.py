"""Stored files name their study by digests, and a binding check by its place among the margins."""

import hashlib
import json
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import yaml

from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.config import config_yaml, load_config
from ttc_gpu.config.stored import stored_config
from ttc_gpu.front.digests import fingerprint, is_as_released, whole_digest
from ttc_gpu.front.features import Features
from ttc_gpu.front.journal import Journal
from ttc_gpu.front.loop import stored_classifier
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.surrogate.settings import SurrogateSpec

STORED = json.loads((Path(__file__).parents[1] / "data/digests-1.json").read_text())


@pytest.mark.parametrize("words", STORED)
def test_a_study_has_the_digests_and_the_margin_order_of_format_1(words):
    # A stored config.yaml has no overvoltage curve and no margin to the nose, whatever its criteria.
    newer = "criteria.overvoltage.curve=[]", "criteria.voltage_stability.margin=null"
    newer += "system.balance=slack", "system.limits.unit_mw=case"  # as `stored_config` reads it
    newer += "fault.islands=lose_generators", "fault.n1_generators=false"  # as it is stored
    study, stored = load_study(*words.split(), *newer), STORED[words]
    assert fingerprint(study) == stored["classifier"]
    assert whole_digest(study) == stored["checkpoint"]
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        # The reserve is checked only with devices, whose earlier checkpoints are simulated again.
        named = [each for each in evaluator.checks.named if each.check != "generation reserve"]
        assert len(named) == len(evaluator.checks.named) or not is_as_released(study)
        names = "\n".join(map(str, named))
    assert hashlib.sha256(names.encode()).hexdigest()[:16] == stored["margins"]


def test_an_earlier_releases_classifier_opens_where_this_one_has_corrected_the_study(tmp_path):
    study, file = load_study("model=detailed", "criteria=planning"), tmp_path / "classifier.json"
    names, parts = Features(study).names, STORED["model=detailed criteria=planning"]["classifier"]
    stored = {"format_version": 1, "intercept": 0, "features": names, "weights": [0] * len(names)}

    def opened(changed, **more):
        file.write_text(json.dumps(stored | {"study": parts | {changed: "0"}} | more))
        return stored_classifier(study, SurrogateSpec(model=str(file)))

    classifier, (notice,) = opened("dynamic models")
    assert classifier and "dynamic models and overvoltage curve may differ" in notice
    for changed, more in (
        ("grid data", {}),
        ("faults", {}),
        ("dynamic models", {"release": version("ttc-gpu")}),
    ):
        with pytest.raises(InputError, match=f"other {changed}"):
            opened(changed, **more)


@pytest.mark.parametrize(
    ("digest", "as_released", "is_used"), [("a", True, True), ("a", False, False), ("b", True, False)]
)
def test_an_earlier_releases_checkpoint_opens_and_is_used_if_its_results_still_hold(
    digest, as_released, is_used
):
    study, saved, old = load_study(), {}, BytesIO()
    with Evaluator(study, BackendSpec("cpu")) as evaluator:
        batch = evaluator.evaluate(study.sample(3))
    Journal("a", saved.__setitem__).record(batch)
    np.savez(old, **{key: value for key, value in np.load(BytesIO(saved[0])).items() if key != "release"})
    journal = Journal(digest, saved.__setitem__, [("old", old.getvalue())], as_released)
    assert (journal.recall(batch.x) is not None) == is_used != journal.outdated


def test_a_stored_study_keeps_its_slack_and_its_ranges(tmp_path):
    stored = yaml.safe_load(config_yaml(load_config(["system=kundur", "model=detailed"])))
    del stored["system"]["balance"], stored["system"]["limits"]["unit_mw"], stored["certify"]["find_holding"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    config = stored_config(tmp_path)
    study = study_of(config)
    assert study.balance is None and not study.grid.generators.p_min.any() and not config.certify.find_holding


def test_a_stored_study_keeps_its_unlimited_mvar_and_its_list(tmp_path):
    stored = yaml.safe_load(config_yaml(load_config(["system=kundur", "fault.each=['8-9:1']"])))
    del stored["system"]["limits"]["outage_mvar"]
    stored["fault"]["trip"] = ["7-8:1"]  # the system's own, which a list did not use
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    model = study_of(stored_config(tmp_path)).model
    assert model.outage_mvar_limits is None and len(model.faults[0].trip) == 1
