"""Access to the real recordings, which live beside the checkout and not in it."""

import os
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def real_data(name):
    """The folder of one real data set. Skips where it is absent, except in CI."""
    folder = DATA / name
    if not folder.is_dir():
        reason = f"the real data set {name} is not in ../shared/data"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
