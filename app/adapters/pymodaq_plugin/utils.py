"""PyMoDAQ logs a warning at each start unless a plug-in has this module and this class."""

from pymodaq_utils.config import BaseConfig


class Config(BaseConfig):  # type: ignore[misc]
    """Empty, since the settings are in the bench file."""

    config_name = "config_nlpsa"
    config_template_path = None
