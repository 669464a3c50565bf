import pytest

from nlpsa.config.errors import ConfigError
from nlpsa.drivers.protocols import DeviceError
from support.controllers import bench_with, connect, connected, emulated, rest_position


@pytest.mark.parametrize(("model", "axis"), [("e-753", "1"), ("e-816", "A")])
def test_a_move_is_checked_for_errors_and_returns_only_when_on_target(model, axis):
    with emulated(model, bench_with(settling="5 ms")) as device, connected(device) as shifter:
        before = len(device.received)
        shifter.move(0.7)
        sent = device.received[before:].decode().splitlines()

        assert sent[:3] == [f"MOV {axis} 0.7000", "ERR?", f"MOV? {axis}"]
        assert len(sent) > 5
        assert set(sent[3:]) == {f"ONT? {axis}"}
        assert device.controller.stage.position == pytest.approx(0.7, abs=5e-4)


@pytest.mark.parametrize("model", ["e-753", "e-816"])
def test_open_loop_commands_volts(model):
    with emulated(model, closed_loop=False) as device, connected(device, loop=None) as shifter:
        shifter.move(80)
        assert shifter.info.unit == "V"
        assert device.controller.stage.volts == pytest.approx(80)


def test_the_e_816_is_asked_nothing_that_it_does_not_know():
    with emulated("e-816") as device, connected(device) as shifter:
        assert shifter.info.name == "PI E-816 axis A"
        assert not any(word in device.received for word in (b"TMN?", b"TMX?", b"CSV?"))
        assert device.controller.error == 0


@pytest.mark.parametrize(("model", "closed", "unit"), [("e-816", True, "um"), ("e-753", False, "V")])
def test_a_controller_that_cannot_tell_its_range_needs_limits(model, closed, unit):
    with (
        emulated(model, closed_loop=closed) as device,
        pytest.raises(ConfigError, match=f"cannot report its range.* in {unit}, as 'limits"),
    ):
        connect(device, limits=None)


@pytest.mark.parametrize(
    ("model", "found_closed", "keys"),
    [
        ("e-753", False, {"loop": "closed", "limits": None}),
        ("e-816", False, {"loop": "closed", "limits": [0, 0.8]}),
        ("e-816", True, {"loop": "open", "limits": [0, 100]}),
    ],
)
def test_the_loop_is_switched_only_to_move_without_a_jump_and_is_switched_back(model, found_closed, keys):
    with emulated(model, bench_with(hysteresis=0, creep=0), closed_loop=found_closed) as device:
        with connected(device, **keys) as shifter:
            assert device.controller.closed_loop == found_closed
            shifter.move(shifter.info.start)
            assert device.controller.closed_loop != found_closed
            assert device.bench.piezo.extremes == pytest.approx((37.5, 37.5), abs=0.01)
            shifter.move(shifter.info.limits[1])
        assert device.controller.closed_loop == found_closed
        assert rest_position(device.bench) == pytest.approx(0, abs=1)


def test_a_gcs_2_servo_is_not_switched_off_since_the_stage_would_jump():
    with emulated("e-753") as device, pytest.raises(DeviceError, match="Switch the servo off with"):
        connect(device, loop="open", limits=[0, 100])


def test_an_error_left_by_an_earlier_program_is_not_blamed_on_the_first_move():
    with emulated("e-753") as device:
        device.controller.error = 7
        with connected(device) as shifter:
            shifter.move(0.5)
        assert device.commands == [0.5, 0.42]


def test_a_controllers_error_is_given_in_words():
    with emulated("e-753") as device, connected(device) as shifter:
        device.controller.closed_loop = False
        with pytest.raises(DeviceError, match=r"refused 'MOV 1 0.5000' with error 5: the servo is off"):
            shifter.move(0.5)


def test_a_command_that_arrives_changed_is_found_by_reading_the_target_back():
    with emulated("e-753") as device, connected(device) as shifter:
        feed = device.controller.feed
        device.controller.feed = lambda data: feed(data.replace(b"0.5000", b"0.7000"))
        with pytest.raises(DeviceError, match=r"was sent 0.5 um, but its target is 0.7"):
            shifter.move(0.5)


def test_a_stage_that_never_arrives_meets_the_deadline():
    with emulated("e-753") as device, connected(device, timeout="300 ms") as shifter:
        device.bench.piezo.gain = 0
        with pytest.raises(DeviceError, match=r"not on target at 0.6 um within 0.3 s.*free to move"):
            shifter.move(0.6)


def test_the_axis_is_asked_for_and_a_wrong_one_is_told_the_right_ones():
    with emulated("e-753", axis="Z") as device:
        with connected(device) as shifter:
            assert (shifter.info.name, shifter.info.serial) == ("PI E-753.1CD axis Z", "0100000001")
        with pytest.raises(DeviceError, match=r"has no axis 1. Set 'axis' to one of: Z"):
            connect(device, axis=1)
