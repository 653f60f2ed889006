"""The lab's TOML file."""

from controller.config.loading import load_config, parse_config
from controller.config.schema import Config

__all__ = ["Config", "load_config", "parse_config"]
