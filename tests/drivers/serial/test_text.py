import pytest

from nlpsa.drivers.protocols import DeviceError
from support.controllers import connect, connected, emulated


@pytest.mark.parametrize("echo", [False, True])
def test_templates_make_the_commands_and_read_the_replies(echo):
    with emulated("text-dac", echo=echo) as device:
        with connected(device) as shifter:
            shifter.move(1000.4)
        assert (shifter.info.unit, shifter.info.start, shifter.info.resolution) == ("counts", 2048, 1)
        assert device.received == b"DAC?\nDAC 1000\nDAC?\nDAC 2048\nDAC?\n"


def test_a_device_that_never_answers_is_driven_from_its_stated_start():
    with emulated("text-dac", mute=True) as device:
        with connected(device) as shifter:
            assert device.received == b""
            shifter.move(1000)
        assert device.commands == [1000, 2048]


def test_setup_commands_go_first_with_the_chosen_line_end_and_their_answers_are_ignored():
    with emulated("text-dac") as device:
        with connected(device, setup=["REMOTE", "RANGE 5"], line_end="crlf", boot="10 ms") as shifter:
            assert shifter.info.start == 2048
        assert device.received == b"REMOTE\r\nRANGE 5\r\nDAC?\r\n"


def test_silence_at_the_start_suggests_waiting_for_the_board_to_boot():
    with emulated("text-dac") as device:
        device.inject("silence")
        with pytest.raises(DeviceError, match="needs 'boot: 2 s'"):
            connect(device, timeout="20 ms")


def test_a_prompt_without_a_line_end_can_be_the_acknowledgement():
    with emulated("text-dac") as device:
        answer = device.controller.answer
        device.controller.answer = lambda line: answer(line).replace("OK\r\n", "> ")
        with connected(device, move_reply=">") as shifter:
            shifter.move(1000)
        assert device.commands == [1000, 2048]


def test_a_refusal_is_quoted():
    with (
        emulated("text-dac") as device,
        connected(device, limits=[0, 5000], timeout="300 ms") as shifter,
        pytest.raises(DeviceError, match="answered 'DAC 4500' with 'ERR range"),
    ):
        shifter.move(4500)


def test_without_an_acknowledgement_the_read_back_shows_a_refusal():
    with (
        emulated("text-dac") as device,
        connected(device, limits=[0, 5000], move_reply=None, timeout="300 ms") as shifter,
    ):
        shifter.move(3000)
        with pytest.raises(DeviceError, match="was sent 4500 counts, but reads 3000"):
            shifter.move(4500)


def test_an_acknowledgement_that_repeats_the_value_must_repeat_the_right_one():
    with emulated("text-dac") as device:
        answer = device.controller.answer
        device.controller.answer = lambda line: answer(line) and f"now {device.controller.count}\r\n"
        keys = {"move_reply": "now {value}", "read": None, "start": 2048, "limits": [0, 5000]}
        with connected(device, timeout="300 ms", **keys) as shifter:
            shifter.move(3000)
            with pytest.raises(DeviceError, match="answered 'DAC 4500' with 'now 3000"):
                shifter.move(4500)
