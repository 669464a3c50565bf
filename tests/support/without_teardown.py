"""A pytest plug-in that ends the process with the tests' own status, as soon as they have been reported.

A process that has shown PyMoDAQ's viewer crashes now and then while Python tears down what is left of it,
after every test has finished.
"""

import os
import sys

import pytest

_STATUS = pytest.StashKey[int]()


def pytest_sessionfinish(session, exitstatus):
    session.config.stash[_STATUS] = int(exitstatus)


@pytest.hookimpl(tryfirst=True)
def pytest_unconfigure(config):
    if _STATUS in config.stash:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(config.stash[_STATUS])
