"""Where released code, such as `tests/stored`, finds the reader of configuration files."""

from ofdm_link.settings.config import load_config

__all__ = ["load_config"]
