"""From YAML and overrides to a typed RunConfig. Nothing outside this package sees a DictConfig."""

from ttc_gpu.config.compose import load_config
from ttc_gpu.config.schema import RunConfig, VerifySpec
from ttc_gpu.config.stored import config_yaml, with_stored_study

__all__ = ["RunConfig", "VerifySpec", "config_yaml", "load_config", "with_stored_study"]
