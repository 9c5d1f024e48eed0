"""Settings: what there is, and where the values come from."""

from dispatcher.settings.config import Config
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.loading import Sources, make_config

__all__ = ["Config", "Settings", "Sources", "make_config"]
