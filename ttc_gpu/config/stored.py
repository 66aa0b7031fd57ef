"""The config.yaml of a run folder."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

import yaml
from omegaconf import OmegaConf

from ttc_gpu.config.messages import plain_errors
from ttc_gpu.config.paths import DATA, find_case
from ttc_gpu.config.schema import STUDY_KEYS, RunConfig
from ttc_gpu.errors import InputError

FORMAT_VERSION = 1


def config_yaml(config: RunConfig) -> str:
    stored, case = asdict(config), Path(config.system.case)
    if case.parent == DATA:  # by name, so that the run can be verified on another machine
        stored["system"]["case"] = case.name
    return yaml.safe_dump(
        {"format_version": FORMAT_VERSION, **stored},
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=110,
    )


def with_stored_study(config: RunConfig, run: Path) -> RunConfig:
    """`config` with the system, fault and criteria of a finished run."""
    file = run / "config.yaml"
    if not file.is_file():
        raise InputError(f"run: {run} is not a run folder: it has no config.yaml")
    with plain_errors(file):
        stored = yaml.safe_load(file.read_bytes())
        found = stored.get("format_version") if isinstance(stored, dict) else None
        if found != FORMAT_VERSION:
            raise InputError(f"{file}: format_version is {found}, and this release reads {FORMAT_VERSION}")
        if missing := [key for key in STUDY_KEYS if key not in stored]:
            raise InputError(f"{file}: {missing[0]} is missing")
        merged = OmegaConf.merge(RunConfig, {key: stored[key] for key in STUDY_KEYS})
        study = cast(RunConfig, OmegaConf.to_object(merged))
    study.system.case = str(find_case(study.system.case, [run, DATA]))
    return replace(config, **{key: getattr(study, key) for key in STUDY_KEYS})
