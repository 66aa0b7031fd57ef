"""Composes conf/, a user's folder and overrides with Hydra, for one run or for a sweep."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, cast

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from ttc_gpu.config.launchers import require_launcher, share_out
from ttc_gpu.config.messages import plain_errors
from ttc_gpu.config.paths import CONF, DATA
from ttc_gpu.config.schema import MODEL_KEYS, STUDY_KEYS, Origin, RunConfig
from ttc_gpu.config.stored import find_files
from ttc_gpu.config.user_yaml import file_choices, study_file, user_source
from ttc_gpu.contingency.keys import OF_ONE_FAULT, TIMES, is_listed
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.text import naming
from ttc_gpu.text.streams import printable, tolerate_any_name

PATH_KEYS = (
    "out",
    "points",
    "run",
    "system.case",
    "surrogate.model",
    "system.dynamics",
    "case",
    "dynamics",
    "curves",
    "resume",
    "scenarios.file",
    "backend.ray",
    "system.sub",
    "system.mon",
    "fault.file",
    "remedies.file",
)


class Rewrite(NamedTuple):
    key: str  # a pattern for the whole key
    value: str  # and one for the start of the value
    becomes: str


# What users may type that Hydra would not take. The first rule that fits is applied.
REWRITES = (
    Rewrite("verify", "", "verify.points{equals}{value}"),
    Rewrite("bench", "", "bench.suite{equals}{value}"),
    Rewrite("polish", "", "polish.evaluations{equals}{value}"),
    Rewrite("climb", "", "climb.use{equals}{value}"),
    Rewrite("nomogram", r"(?!\s*\{)", "nomogram.build{equals}{value}"),
    Rewrite("remedies", r"""[^'"{]""", "remedies.file={quoted}"),
    Rewrite("remedies", r"""['"]""", "remedies.file={value}"),
    Rewrite("launcher", "", "hydra/launcher{equals}{value}"),
    Rewrite("fault", r"\[", "fault.each={value}"),
    Rewrite("fault", r"(?i)[^,]*\.(con|csv|xlsx)\Z", "fault.file={quoted}"),
    Rewrite(r"fault\.(areas|subsystems|first|first_generators)", r"""[^'"\[,]+\Z""", "{key}=[{quoted}]"),
    Rewrite("load_model", r"[{\[]", "++load_model={value}"),
    Rewrite(r"\+*load_model\.\w+", "", "++load_model={{{name}:{value}}}"),
    Rewrite(r"\+*load_model\.p\.\w+", "", "++load_model={{p:{{{name}:{value}}}}}"),
    Rewrite(r"\+*load_model\.q\.\w+", "", "++load_model={{q:{{{name}:{value}}}}}"),
    Rewrite("stand_ins", r"\{", "++stand_ins={value}"),
    Rewrite(r"\+*stand_ins\.\w+", "", "++stand_ins={{{name}:{value}}}"),
    Rewrite("model_files", r"""[^'"\[]""", "model_files=[{quoted}]"),
    # A path may hold what Hydra's grammar does not allow.
    Rewrite("|".join(map(re.escape, PATH_KEYS)), r"""(?!null\Z)[^'"]""", "{key}={quoted}"),
    Rewrite(r"system(\.name)?", r"""(?!['"])[^,]*[^\x00-\x7f][^,]*\Z""", "{key}={quoted}"),
    # OmegaConf types a new entry only when it is merged into its table.
    Rewrite(r"\+system\.(plants|controls)\.[^.]*", r"\{", "{table}={{{name}:{value}}}"),
)


def load_config(overrides: Sequence[str] = (), config_dir: str | Path | None = None) -> RunConfig:
    folder = _user_folder(config_dir)
    with plain_errors():
        composed = _compose(overrides, folder, RunMode.RUN)
        hydra = composed.hydra
        with open_dict(composed):
            del composed["hydra"]
        return _typed(composed, hydra, folder)


def sweep(
    overrides: Sequence[str],
    config_dir: str | Path | None,
    claim: Callable[[str | None, bool], Path],
    job: Callable[[Callable[[], RunConfig], Path, Mapping[str, str]], int],
) -> tuple[Path, list[int]]:
    """Run `job(load, root, swept)` for each combination. Returns the root and the jobs' exit statuses.

    `claim(out, overwrite)` gives the root, and `swept` holds the job's values of the keys that vary.
    """
    as_typed = {choice: name for word in overrides for choice, name in file_choices(word).items()}
    folder, overrides = _user_folder(config_dir), [*map(_rewritten, overrides)]
    require_launcher(overrides)
    with plain_errors():
        choices = {
            item.input_line: [f"{item.get_key_element()}={value}" for value in item.sweep_string_iterator()]
            for item in OverridesParser.create().parse_overrides(overrides)
            if item.is_discrete_sweep()
        }
        # Hydra writes to a sweep's folder before it looks at the swept keys, so they are tried here first.
        first = _compose([choices.get(word, [word])[0] for word in overrides], folder, RunMode.MULTIRUN)
        share = share_out(
            first.hydra,
            cast(BackendSpec, OmegaConf.to_object(first.backend)),
            prod(map(len, choices.values())),
        )
    root, swept_keys = claim(first.out, first.overwrite), {_key(str(word)) for word in choices}
    whole_path = root.resolve()

    def launch(composed: DictConfig) -> int:
        tolerate_any_name()  # this may be another process
        hydra = cast(DictConfig, HydraConfig.get())

        def load() -> RunConfig:
            with plain_errors():
                config = _typed(composed, hydra, folder)
            config.backend = share.of_job(config.backend, hydra.job.num)
            return config

        swept = {
            _key(word): word.partition("=")[2] for word in hydra.overrides.task if _key(word) in swept_keys
        }
        return job(load, whole_path, {key: printable(as_typed.get(v, v)) for key, v in swept.items()})

    own = [*share.overrides, f"hydra.sweep.dir={_quoted(whole_path.as_posix())}", "hydra.sweep.subdir=."]
    replaced = set(map(_key, own))
    with plain_errors():
        try:
            batches = Hydra.create_main_hydra2("ttc", _search_path(folder)).multirun(
                "config", launch, [*(word for word in overrides if _key(word) not in replaced), *own]
            )
        finally:
            GlobalHydra.instance().clear()
    return root, [result.return_value for batch in batches for result in batch]


def _user_folder(config_dir: str | Path | None) -> Path | None:
    if config_dir is None:
        return None
    folder = Path(config_dir).expanduser().resolve()
    if not folder.is_dir():
        raise InputError(f"--config-dir: no folder {config_dir}")
    return None if folder == CONF else folder


def _search_path(folder: Path | None) -> ConfigSearchPath:
    path = create_config_search_path(f"file://{CONF}")
    path.prepend("command-line", user_source(folder), SearchPathQuery(provider="schema"))
    return path


def _compose(overrides: Sequence[str], folder: Path | None, mode: RunMode) -> DictConfig:
    # Hydra's public entry points either exit on an error or hold a global that a caller's own app may need.
    version.setbase("1.3")
    setup_globals()
    ConfigStore.instance().store("schema", RunConfig)
    loader = ConfigLoaderImpl(_search_path(folder))
    return loader.load_configuration("config", [*map(_rewritten, overrides)], mode)


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _rewritten(override: str) -> str:
    key, equals, value = override.partition("=")
    if choices := file_choices(override):
        return f"{key}={','.join(choices)}"
    for rule in REWRITES:
        if re.fullmatch(rule.key, key) and re.match(rule.value, value):
            table, _, name = key.rpartition(".")
            return rule.becomes.format(
                key=key, table=table, name=name, equals=equals, value=value, quoted=_quoted(value)
            )
    return override


def _blank_system(composed: DictConfig, overrides: list[str]) -> None:
    """`case=` replaces the whole system, and so its fault, but for what the command line says of it."""
    blank = OmegaConf.structured(RunConfig().system)
    if "system" in map(_key, overrides):  # how to read the case, which task=inspect takes from a named system
        blank.frequency_hz, blank.limits.mvar = composed.system.frequency_hz, composed.system.limits.mvar
    blank.case = composed.system.case
    # From the words themselves, as Hydra has merged a table's entries with those of the default system.
    for override in OverridesParser.create().parse_overrides(overrides):
        group, _, key = override.key_or_group.partition(".")
        if group == "system" and key and not override.is_delete():
            is_set = OmegaConf.select(blank, key) is not None
            OmegaConf.update(blank, key, override.value(), merge=is_set, force_add=True)
        elif group == "system" and isinstance(override.value(), dict):
            blank.merge_with(override.value())
    composed.system = blank


def _resolve_fault(composed: DictConfig, keys: Sequence[str]) -> None:
    """Where the `fault` group or the command line says otherwise than the system's file."""
    fault = composed.fault

    def inherited(key: str) -> bool:
        return OmegaConf.is_interpolation(fault, key)

    for given, other in (("line", "bus"), ("bus", "line")):
        if not inherited(given) and inherited(other) and fault[given] is not None:
            fault[other] = None
    for name in TIMES:  # seconds on the command line beat a file's cycles
        if f"fault.{name}_s" in keys and f"fault.{name}_cycles" not in keys:
            fault[f"{name}_cycles"] = None
    if {"fault.each", "fault.bus", "fault.line"} & set(keys) and inherited("file"):
        fault.file = None
    if is_listed(fault) and not is_listed(composed.system.fault):  # a list replaces the system's one fault
        for key in filter(inherited, (*OF_ONE_FAULT, "trip")):
            fault[key] = getattr(FaultSpec(), key)


def _resolve_criteria(composed: DictConfig, hydra: DictConfig, folder: Path | None) -> str | None:
    """A study's own criteria, under those of the command line. Returns the choice, if either names one."""
    own, composed.system.criteria = composed.system.criteria, None
    overrides, choice = list(hydra.overrides.task), str(hydra.runtime.choices["criteria"])
    of_criteria = [word for word in overrides if re.match(r"[+~]*criteria(\.|=\s*\{)", word)]
    if any(_key(word) == "criteria" and word not in of_criteria for word in overrides):
        return choice
    if own is None:
        return None
    if not isinstance(own, str | DictConfig):
        raise InputError("system.criteria: give a name such as planning, or keys with the name under `use`")
    keys = {"use": own} if isinstance(own, str) else cast(dict[str, Any], OmegaConf.to_container(own))
    name = keys.pop("use", None)
    if keys or name != choice:
        words = [f"criteria={name or choice}", *_as_overrides("criteria", keys), *of_criteria]
        with naming("system.criteria"), plain_errors():
            composed.criteria = _compose(words, folder, RunMode.RUN).criteria
    return name


def _as_overrides(key: str, value: object) -> list[str]:
    if isinstance(value, dict):
        return [word for name, own in value.items() for word in _as_overrides(f"{key}.{name}", own)]
    return [f"{key}={json.dumps(value)}"]


def _typed(composed: DictConfig, hydra: DictConfig, folder: Path | None) -> RunConfig:
    keys = [_key(override) for override in hydra.overrides.task]
    if composed.case is not None:
        _blank_system(composed, list(hydra.overrides.task))
    for key in MODEL_KEYS:
        if (own := composed.system[key]) is not None and key not in keys:
            composed[key] = [own] if key == "model_files" and isinstance(own, str) else own
        composed.system[key] = None
    _resolve_fault(composed, keys)
    chosen = _resolve_criteria(composed, hydra, folder)
    if composed.certify.find_holding is None:
        composed.certify.find_holding = chosen != "paper"
    if "evaluations" in keys and composed.climb.search_share is None:
        composed.climb.search_share = 1.0  # a budget that is asked for is spent
    overvoltage = composed.criteria.overvoltage
    if "criteria.overvoltage.pu" in keys and "criteria.overvoltage.curve" not in keys and not overvoltage.pu:
        overvoltage.curve = []  # null turns the whole check off
    # Merging again catches the keys that `+key=value` forced past the schema.
    plain = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    config = cast(RunConfig, OmegaConf.to_object(OmegaConf.merge(RunConfig, plain)))

    choices = hydra.runtime.choices
    for group, choice in choices.items():
        file = f"{group}/{choice}.yaml"
        if folder and not study_file(str(choice)) and (folder / file).is_file() and (CONF / file).is_file():
            raise InputError(f"{folder / file}: a built-in {group} has this name; rename your file")
    if config.run is not None and (unused := [key for key in keys if key.split(".")[0] in STUDY_KEYS]):
        advice = "drop run=" if config.task == "bottlenecks" else "give points= instead"
        raise InputError(f"{unused[0]}: run= uses the run's own study; to change it, {advice}")

    config.origin = Origin(list(hydra.overrides.task), str(folder) if folder else None)
    system, choice = config.system, str(choices.get("system"))
    own_file = study_file(choice)
    system.name = printable(system.name if system.name != "grid" else own_file.stem if own_file else choice)
    built_in = not own_file and (CONF / f"system/{choice}.yaml").is_file()
    users = [*([folder, folder / "system"] if folder else []), Path.cwd()]
    beside = [own_file.parent] if own_file else []
    beside += [each.parent for each in beside if each.name == "system"]  # as under --config-dir

    def folders(key: str) -> list[Path]:
        # A file in the current folder must not stand in for a system's own.
        if key.startswith(("system.", "fault.")) and key not in keys:
            return [DATA] if built_in else [*(beside or users), DATA]
        return (
            [*beside, *users, DATA] if key == "model_files" and key not in keys else [*users, *beside, DATA]
        )

    find_files(config, folders)
    return config
