"""The real window, in its own process, on a virtual screen."""

import json
import re
import signal

import numpy as np
import pytest

from nlpsa.app.viewer import chrome
from nlpsa.app.viewer.canvas import AMBER, BLUE, GREEN, RAISED, RED, WINDOW_SIZE, Canvas
from nlpsa.app.viewer.views import VIEWS
from nlpsa.formats import read_recording, read_series
from support.live import bench_file, brisk
from support.window import User, virtual_screen

LAYOUT = chrome.Layout(Canvas(WINDOW_SIZE).box)
TABS = [button.box for button in chrome.draw_header(Canvas(WINDOW_SIZE), LAYOUT.header, 0, [])]


@pytest.fixture(scope="module")
def display():
    with virtual_screen() as display:
        yield display


@pytest.fixture
def user(display, tmp_path):
    config = bench_file(tmp_path, brisk(scan={"settle": "10 ms"}))
    with User(display, tmp_path, "--config", config, "--json") as user:
        user.does("windowmove", user.window, 0, 0, "mousemove", 20, 20)
        user.waits_for(lambda: has_badge(user, GREEN))
        yield user


def has_badge(user, colour, right=WINDOW_SIZE[0]):
    return (user.sees()[:45, right - 200 : right] == colour).all(axis=2).any()


def chosen_tab(user):
    screen = user.sees()
    return [
        index
        for index, tab in enumerate(TABS)
        if (screen[int(tab.y) + 2, int(tab.centre[0])] == RAISED).all()
    ]


def coloured_extent(screen):
    """Height and width of the one large patch of colour, which is the pupil."""
    from scipy import ndimage

    labels, _ = ndimage.label(ndimage.binary_fill_holes(np.ptp(screen, axis=2) > 60))
    rows, columns = np.nonzero(labels == np.bincount(labels.ravel())[1:].argmax() + 1)
    return np.ptp(rows), np.ptp(columns)


def test_a_session_at_the_window(user, tmp_path):
    pictures = []
    for index in range(len(VIEWS)):
        user.does("key", index + 1)
        user.waits_for(lambda index=index: chosen_tab(user) == [index])
        pictures.append(user.sees()[60:700:4, 20:1020:4].astype(int))
    assert min(np.abs(a - b).mean() for i, a in enumerate(pictures) for b in pictures[:i]) > 5

    # An arrow's key code ends in the letter Q.
    user.does("key", "Left", "mousemove", *map(int, TABS[4].centre), "click", 1)
    user.waits_for(lambda: chosen_tab(user) == [4])
    user.does(
        "mousemove", 480, 380, "mousedown", 1, "mousemove", 560, 380, "mousemove", 680, 380, "mouseup", 1
    )
    x, y, radius = map(int, user.waits_for(lambda: re.search(r"circle:(\d+),(\d+),(\d+)", user.err)).groups())
    assert (x, y, radius) == pytest.approx((40, 30, 20), abs=2)
    user.waits_for(lambda: coloured_extent(user.sees()) == pytest.approx((400, 400), abs=20))

    user.does("key", "r")
    user.waits_for(lambda: has_badge(user, RED) and list(tmp_path.glob("series-*/scan-000002.h5")))
    user.does("key", "space")
    user.waits_for(lambda: has_badge(user, AMBER))
    user.does("key", "shift+s")
    user.waits_for(lambda: "Saved" in user.err)
    assert read_recording(next(tmp_path.glob("nlpsa-*.h5"))).mask.sum() == pytest.approx(
        np.pi * radius**2, 0.03
    )

    user.does("windowsize", user.window, 700, 850)
    user.waits_for(lambda: has_badge(user, AMBER, right=700))
    user.waits_for(lambda: coloured_extent(user.sees()) == pytest.approx((240, 240), abs=15))

    user.does("mousemove", 20, 20, "key", "a")
    user.waits_for(lambda: has_badge(user, BLUE, right=700))
    user.does("key", "q")
    assert user.process.wait(20) == 0
    result = json.loads(user.out)
    assert len(read_series(tmp_path / result["series"][0])) == result["scans_saved"] >= 2


@pytest.mark.parametrize("how", ["close button", "ctrl-c"])
def test_everything_stops_when_the_user_leaves(user, how):
    if how == "ctrl-c":
        user.process.send_signal(signal.SIGINT)
    else:
        user.closes_the_window()
    assert user.process.wait(20) == 0
    assert json.loads(user.out)["maps"] >= 1
    assert user.err == ""
