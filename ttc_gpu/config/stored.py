"""The config.yaml of a run folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from ttc_gpu.config.messages import plain_errors
from ttc_gpu.config.paths import DATA, find_case, portable
from ttc_gpu.config.schema import GROUP_KEYS, MODEL_KEYS, STUDY_KEYS, RunConfig
from ttc_gpu.config.user_yaml import yaml_stream
from ttc_gpu.contingency.keys import OF_ONE_FAULT, is_listed, is_nothing, without
from ttc_gpu.errors import InputError
from ttc_gpu.front.settings import ClimbSpec

FORMAT_VERSION = 1
GRID_FILES = (
    ("system", "case"),
    ("system", "dynamics"),
    ("system", "sub"),
    ("system", "mon"),
    ("fault", "file"),
)
FILES = (*GRID_FILES, ("surrogate", "model"), ("scenarios", "file"), ("remedies", "file"))


def find_files(
    config: RunConfig, folders: Callable[[str], Sequence[Path]], files: Sequence[tuple[str, str]] = FILES
) -> None:
    """Make the config's paths absolute. `folders(key)` says where to look."""
    config.model_files = [
        str(find_case(file, folders("model_files"), "model_files")) for file in config.model_files
    ]
    for group, name in files:
        if (file := getattr(getattr(config, group), name)) is not None:
            key = f"{group}.{name}"
            setattr(getattr(config, group), name, str(find_case(file, folders(key), key)))


def config_yaml(config: RunConfig) -> str:
    stored = asdict(config)
    del stored["origin"], stored["resume"]
    for key in (*MODEL_KEYS, "criteria"):
        del stored["system"][key]
    for group, name in FILES:
        stored[group][name] = stored[group][name] and portable(stored[group][name])
    return yaml.safe_dump(
        {"format_version": FORMAT_VERSION, **stored},
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=110,
    )


def stored_config(run: Path) -> RunConfig:
    """Keys that a later release has added take their defaults."""
    file = run / "config.yaml"
    if not file.is_file():
        raise InputError(f"run: {run} is not a run folder: it has no config.yaml")
    with plain_errors(file):
        stored = yaml.safe_load(yaml_stream(file))
        found = stored.pop("format_version", None) if isinstance(stored, dict) else None
        if found != FORMAT_VERSION:
            raise InputError(f"{file}: format_version is {found}, and this release reads {FORMAT_VERSION}")
        if missing := [key for key in GROUP_KEYS if key not in stored]:
            raise InputError(f"{file}: {missing[0]} is missing")
        config = cast(RunConfig, OmegaConf.to_object(OmegaConf.merge(RunConfig, stored)))
    config = _as_released(config, stored)
    find_files(config, lambda _: [run, DATA], GRID_FILES)  # the others are needed only to search again
    return config


def _as_released(config: RunConfig, stored: Mapping[str, Any]) -> RunConfig:
    """Where a key is newer than the file, the value that means what the file's release did."""
    if "islands" not in stored["fault"]:
        config = replace(config, fault=replace(config.fault, islands="set_aside"))
    if "equivalents" not in stored["fault"]:
        system = replace(config.system, fault=without(config.system.fault, "equivalents"))
        config = replace(config, system=system, fault=without(config.fault, "equivalents"))
    may_be_n1 = config.fault.n1 != "none" or is_nothing(config.fault)  # a transfer then takes N-1
    if "n1_generators" not in stored["fault"] and may_be_n1:
        fault = replace(config.fault, n1_generators=config.fault.n1 == "corridors", n1_windings=True)
        config = replace(config, fault=fault)
    if "outage_mvar" not in (stored["system"].get("limits") or {}):
        system = replace(config.system, limits=replace(config.system.limits, outage_mvar="unlimited"))
        fault = without(config.fault, *OF_ONE_FAULT, "trip") if is_listed(config.fault) else config.fault
        config = replace(config, system=system, fault=fault)
    if "balance" not in stored["system"]:
        limits = replace(config.system.limits, unit_mw="case")
        system, certify = (
            replace(config.system, balance="slack", limits=limits),
            replace(config.certify, find_holding=False),
        )
        config = replace(config, system=system, certify=certify)
    if "screen" not in stored:
        config = replace(config, screen=False, certify=replace(config.certify, rerun="all"))
    if "climb" not in stored:
        config = replace(config, climb=ClimbSpec("none"))
    if "wide" not in stored:
        batch = config.optimizer.batch or max(config.optimizer.population // 5, 1)
        optimizer, surrogate = replace(config.optimizer, batch=batch), replace(config.surrogate, use="always")
        config = replace(config, wide=False, optimizer=optimizer, surrogate=surrogate)
    return config


def with_stored_study(config: RunConfig, run: Path) -> RunConfig:
    """`config` with the system, fault, criteria and models of a finished run."""
    stored = stored_config(run)
    return replace(config, **{key: getattr(stored, key) for key in STUDY_KEYS})


def same_work(config: RunConfig, run: Path) -> bool:
    """Whether the run asked for the same results, wherever and on however many cores it ran."""
    stored = stored_config(run)
    backend = replace(
        config.backend, threads=stored.backend.threads, ray=stored.backend.ray, device=stored.backend.device
    )
    if {backend.name, stored.backend.name} == {"auto", "cpu"}:
        backend.name = stored.backend.name
    config = _as_released(config, yaml.safe_load((run / "config.yaml").read_bytes()))
    return stored == replace(config, out=stored.out, overwrite=stored.overwrite, backend=backend, resume=None)
