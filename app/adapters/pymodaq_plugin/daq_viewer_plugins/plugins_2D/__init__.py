"""2D detectors. PyMoDAQ looks for them in the folder that holds `path`."""

from pathlib import Path

path = Path(__file__)
