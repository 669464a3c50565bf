import numpy as np
import pytest

from nlpsa.config.errors import ConfigError
from nlpsa.drivers.protocols import DeviceError
from support.gentl import TRIGGER_NODES, viky
from support.gentl_nodes import REGISTERS

PICTURE = np.arange(24 * 32).reshape(24, 32)
EVERYTHING = {
    "exposure": "2 ms",
    "gain": "6 dB",
    "region": {"width": 8, "height": 4, "x": 4, "y": 2},
    "pixel_format": "Mono12p",
    "nodes": [
        {"BinningHorizontal": "2", "BlackLevel": "0x10", "LineSelector": "Line0", "LineInverter": "yes"},
        {"LineSelector": "line1", "LineInverter": "true", "Gamma": "1,5"},
    ],
}


def test_automatics_gamma_and_the_rate_limit_are_switched_off(build, connect):
    device = build(LUT_ENABLE=1)
    connect(device)
    for register in ("EXPOSURE_AUTO", "GAIN_AUTO", "GAMMA_ENABLE", "LUT_ENABLE", "FRAME_RATE_ENABLE"):
        assert device[register] == 0


def test_gamma_is_set_to_one_where_it_has_no_switch(build, connect):
    device = build(without=["GammaEnable"])
    connect(device)
    assert device["GAMMA"] == 1


def test_every_setting_reaches_the_camera(build, connect):
    device = build(PICTURE)
    connect(device, **EVERYTHING)
    expected = {"EXPOSURE": 2000, "GAIN": 6, "BINNING": 2, "BLACK_LEVEL": 16, "GAMMA": 1.5, "WIDTH": 8}
    expected |= {"OFFSET_X": 4, "OFFSET_Y": 2, "LINE0_INVERTER": 1, "LINE1_INVERTER": 1}
    assert expected.items() <= device.features().items()


def test_closing_restores_all_that_was_changed_even_by_side_effect(build, connect):
    device = build(PICTURE, WIDTH=20, HEIGHT=10, OFFSET_X=12, OFFSET_Y=7, BURST_TRIGGER_MODE=1)
    before = device.features()
    camera = connect(device, **EVERYTHING)
    camera.set_exposure(0.004)
    camera.grab()
    camera.close()
    assert device.features() == before
    assert not device["OPENED"] and not device["ACQUIRING"]


def test_older_names_of_exposure_and_gain_work(build, connect):
    device = build(without=["ExposureTime", "Gain"])
    assert connect(device, exposure="3 ms", gain=np.int64(200)).exposure == 0.003
    assert (device["EXPOSURE"], device["GAIN_RAW"]) == (3000, 200)


def test_a_rounded_exposure_is_read_back_and_announced(build, connect, caplog):
    caplog.set_level("INFO", "nlpsa")
    camera = connect(build(EXPOSURE_STEP=35), exposure="120 us")
    assert camera.exposure == pytest.approx(105e-6)
    assert "0.105 ms" in caplog.text
    assert camera.set_exposure(np.float32(0.001)) == camera.exposure == pytest.approx(1015e-6)


@pytest.mark.parametrize(
    "register", ["EXPOSURE", "GAIN", "EXPOSURE_AUTO", "GAMMA_ENABLE", "FRAME_TRIGGER_MODE"]
)
def test_a_write_that_the_camera_ignores_is_an_error(build, connect, register):
    with pytest.raises(DeviceError, match=r"was told to set \w+ to \S+, but reports"):
        connect(build(PICTURE, DEAF_REGISTER=REGISTERS.index(register)), **EVERYTHING)


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_an_exposure_that_is_no_time_is_refused(build, connect, seconds):
    with pytest.raises(ValueError, match="above 0"):
        connect(build()).set_exposure(seconds)


def test_a_region_is_cut_where_it_is_asked_for_whatever_the_camera_had_before(build, connect):
    device = build(PICTURE, WIDTH=4, OFFSET_X=28)
    camera = connect(device, region={"width": 20, "height": 6, "x": 3, "y": 18})
    assert camera.info.shape == (6, 20)
    np.testing.assert_array_equal(camera.grab(), PICTURE[18:24, 3:23])


def test_a_region_with_no_place_is_centred_on_the_cameras_grid(build, connect):
    camera = connect(build(PICTURE, step=4), region={"width": 16, "height": 12})
    np.testing.assert_array_equal(camera.grab(), PICTURE[4:16, 8:24])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exposure": "5 s"}, r"camera\.exposure: .* 0\.02 ms to 1000 ms, not 5000 ms"),
        ({"gain": 30}, r"camera\.gain: .* from 0 to 24, not 30"),
        ({"region": {"width": 10, "height": 8}}, r"region\.width: .* from 4 to 32 in steps of 4, not 10"),
        ({"region": {"width": 8, "height": 8, "y": 20}}, r"region\.y: .* from 0 to 16"),
        ({"nodes": {"Blacklevel": 3}}, r"nodes\.Blacklevel: .* Did you mean 'BlackLevel'\?"),
        ({"nodes": {"Zoom": 3}}, "has no feature Zoom"),
        ({"nodes": {"BlackLevel": "1.5"}}, "in steps of 1, not 1.5"),
        ({"nodes": {"BlackLevel": "dark"}}, r"nodes\.BlackLevel: Expected a number"),
        ({"nodes": {"ReverseX": "maybe"}}, "true or false"),
        ({"nodes": {"LineSelector": "Line11"}}, "Did you mean 'Line1'"),
        ({"nodes": {"PayloadSize": 1}}, "read-only"),
        ({"nodes": {"Root": 1}}, "holds no value"),
    ],
)
def test_a_setting_that_the_camera_cannot_take_is_named_and_nothing_is_left_changed(
    build, connect, keys, message
):
    device = build(PICTURE, step=4)
    before = device.features()
    with pytest.raises(ConfigError, match=message):
        connect(device, **keys)
    assert device.features() == before
    assert not device["OPENED"]


def test_a_trigger_whose_features_appear_only_once_it_is_on_is_used_and_restored(build, connect):
    device = build(needs={"TriggerSource": "FRAME_TRIGGER_MODE", "TriggerSoftware": "ACQUIRING"})
    before = device.features()
    connect(device, trigger="software").close()
    assert device.exposures == 1
    assert device.features() == before


def test_a_demand_for_a_trigger_that_is_not_there_is_refused(build, connect):
    with pytest.raises(ConfigError, match="has no software trigger"):
        connect(build(without=TRIGGER_NODES), trigger="software")


@pytest.mark.parametrize("keys", [{"exposure": "2 ms"}, {"gain": 1}])
def test_viky_refuses_what_it_lacks(connect, keys):
    with pytest.raises(ConfigError, match=r"has no (exposure time|gain) to set"):
        connect(cti=viky(), serial="0", **keys)


def test_viky_takes_a_region_and_changes_from_colour_to_mono(connect):
    camera = connect(cti=viky(), serial="2", region={"width": 150, "height": 101})
    frame = camera.grab()
    assert (frame.shape, frame.dtype, camera.info.saturation) == ((101, 150), np.uint8, 255)
    assert set(frame.ravel().tolist()) == {0, 255}
