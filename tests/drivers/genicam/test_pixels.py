import numpy as np
import pytest

from nlpsa.config.cameras import PIXEL_FORMATS
from nlpsa.config.errors import ConfigError
from nlpsa.drivers.genicam.library import harvesters
from nlpsa.drivers.genicam.pixels import LAYOUTS, unpack
from nlpsa.drivers.protocols import DeviceError


def noise(shape, bits):
    counts = np.random.default_rng(1).integers(0, 2**bits, shape)
    counts[0, :2] = 0, 2**bits - 1
    return counts


@pytest.mark.parametrize("pixel_format", PIXEL_FORMATS)
@pytest.mark.parametrize(
    ("shape", "options"),
    [((48, 64), {}), ((7, 13), {}), ((7, 13), {"ALIGNED_ROWS": 1}), ((7, 13), {"PADDING": 3})],
    ids=["plain", "rows that run on", "rows that start on a byte", "padded rows"],
)
def test_every_format_is_bit_exact(build, connect, pixel_format, shape, options):
    bits = int(pixel_format[4:6])
    picture = noise(shape, bits)
    camera = connect(build(picture, bits, **options), pixel_format=pixel_format)
    frame = camera.grab()
    np.testing.assert_array_equal(frame, picture)
    assert frame.dtype == (np.uint8 if bits == 8 else np.uint16)
    assert frame.flags.writeable and frame.flags.c_contiguous
    assert camera.info.saturation == 2**bits - 1


@pytest.mark.parametrize("pixel_format", ["Mono10p", "Mono12p", "Mono12Packed"])
def test_unpacking_agrees_with_harvesters_where_that_works(pixel_format):
    data = np.random.default_rng(2).integers(0, 256, 4 * 16 * LAYOUTS[pixel_format][0] // 8, dtype=np.uint8)
    theirs = harvesters.Dictionary.get_proxy(symbolic=pixel_format).expand(data)
    np.testing.assert_array_equal(unpack(data, pixel_format, (4, 16)), theirs.reshape(4, 16))


def test_mono10packed_has_the_layout_of_gige_vision():
    data = np.array([0b1010_1010, 0b0010_0001, 0b1111_0000], np.uint8)
    assert unpack(data, "Mono10Packed", (1, 2)).tolist() == [[0b1010_1010_01, 0b1111_0000_10]]


@pytest.mark.parametrize("padding", [0, 2])
@pytest.mark.parametrize("pixel_format", PIXEL_FORMATS)
def test_a_frame_that_lacks_one_byte_is_refused(pixel_format, padding):
    needed = 3 * LAYOUTS[pixel_format][0] + 2 * padding
    assert unpack(np.zeros(needed, np.uint8), pixel_format, (3, 8), padding).shape == (3, 8)
    assert unpack(np.zeros(needed - 1, np.uint8), pixel_format, (3, 8), padding) is None


def test_big_endian_pixels_are_turned_round(build, connect):
    picture = noise((6, 8), 12)
    np.testing.assert_array_equal(connect(build(picture, SWAPPED_BYTES=1)).grab(), picture)


def test_a_makers_own_code_for_a_format_is_read_by_its_name(build, connect):
    picture = noise((6, 8), 12)
    camera = connect(build(picture, formats={"Mono12p": 0x810C0099}))
    np.testing.assert_array_equal(camera.grab(), picture)


def test_twelve_bits_sent_as_sixteen_clip_below_65535(build, connect):
    camera = connect(build(noise((6, 8), 12)), pixel_format="Mono16")
    assert camera.info.saturation == camera.grab().max() == 65520


def test_a_stated_saturation_wins(build, connect):
    assert connect(build(), saturation="3840").info.saturation == 3840


def test_the_deepest_format_that_the_converter_fills_is_chosen(build, connect):
    picture = noise((6, 8), 12)
    camera = connect(build(picture, formats=["Mono8", "Mono16", "Mono12Packed", "RGB8"]))
    np.testing.assert_array_equal(camera.grab(), picture)


def test_a_format_that_the_camera_lacks_is_refused_with_those_it_has(build, connect):
    with pytest.raises(ConfigError, match=r"has no Mono12\. Choose from: Mono10, Mono8"):
        connect(build(formats=["Mono8", "Mono10", "RGB8"]), pixel_format="Mono12")


def test_a_colour_camera_is_refused(build, connect):
    with pytest.raises(DeviceError, match=r"no monochrome format.*RGB8"):
        connect(build(formats=["RGB8"]))


@pytest.mark.parametrize(
    ("register", "value", "message"),
    [
        ("PAYLOAD_TYPE", 5, "other than plain images"),
        ("WIDTH", 8, "8 wide"),
        ("PIXEL_FORMAT", 0x01080001, "format 0x01080001"),
    ],
)
def test_a_buffer_that_is_not_what_was_set_up_is_never_taken_for_a_frame(
    build, connect, register, value, message
):
    device = build()
    camera = connect(device)
    device[register] = value
    with pytest.raises(DeviceError, match=message):
        camera.grab()
    assert device["FREE_BUFFERS"] == 3
