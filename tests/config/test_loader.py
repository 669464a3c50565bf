import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlpsa.config import BenchConfig, ConfigError, load_config
from nlpsa.config.loader import PRESETS

STORED = Path(__file__).parent / "stored"
BENCH = """\
# Fizeau, 0.6328 µm
wavelength: 0.6328 µm
direction: +1
camera:
  driver: genicam
  serial: 0022114455
  exposure: 1e-3
shifter: {driver: thorlabs-mdt, port: com3, axis: x, limits: [0, 75]}
scan:
  frames: 7
  settle: 20 ms
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "bench.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path)

    return load


def test_values_mean_what_their_writer_meant(load):
    config = load(BENCH)
    assert (config.wavelength, config.direction, config.scan.settle) == (632.8e-9, 1, 0.02)
    assert (config.camera.serial, config.camera.exposure) == ("0022114455", 0.001)
    assert (config.shifter.port, config.shifter.limits) == ("COM3", (0, 75))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(load, encoding, newline):
    assert load(BENCH.replace("\n", newline).encode(encoding)) == load(BENCH)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("frames: 7", "frames:\t7\t# tabs"),
        ("\n  ", "\n\t"),
        ("  settle", "\u00a0\u00a0settle"),
        ("0022114455", "“0022114455”"),
        ("µm\n", "um\n"),
        ("thorlabs-mdt", "Thorlabs_MDT"),
        ("direction: +1", "direction:\nwedge_factor: 0,5\nsurface:"),
        ("# Fizeau", "---\n# Fizeau"),
    ],
)
def test_habits_of_typing_do_not_matter(load, clean, typed):
    assert load(BENCH.replace(clean, typed)) == load(BENCH)


@pytest.mark.parametrize("serial", ["0123", "1e5", "12_34", "22:11", "no", "1.10", "0x1F"])
def test_a_serial_number_is_never_read_as_a_number(load, serial):
    config = load(BENCH.replace("0022114455", serial))
    assert config.camera.serial == serial
    assert BenchConfig.from_yaml(config.to_yaml()) == config


@pytest.mark.parametrize(
    "written",
    [r"C:\Users\new\t.cti", r"'C:\Users\new\t.cti'", r'"C:\Users\new\t.cti"', r'"C:\\Users\\new\\t.cti"'],
)
def test_windows_paths_keep_their_backslashes(load, written):
    assert str(load(f"camera: {{driver: genicam, cti: {written}}}").camera.cti) == r"C:\Users\new\t.cti"


def test_relative_paths_start_from_the_bench_file(load, tmp_path):
    config = load("calibration: runs\\cal.yaml\nsurface: {aperture: mask.png}")
    assert config.calibration == tmp_path / "runs" / "cal.yaml"
    assert config.surface.aperture == str(tmp_path / "mask.png")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelenght: 633 nm", "line 1: wavelenght: There is no such key. Did you mean 'wavelength'?"),
        (
            "shifter:\n  driver: jena\n  prot: COM3",
            "line 3: shifter.prot: There is no such key. Did you mean 'port'?",
        ),
        ("scan:\nframes: 7", "line 2: frames: There is no such key. It belongs under 'scan'"),
        ("shifter: {driver: jena}", "line 1: shifter.port: This has no default"),
        ("shifter: {port: COM3}", "shifter.driver: This must be given. Choose from: simulated, thorlabs-mdt"),
        ("camera: {driver: genicm}", "camera.driver: No camera driver called 'genicm' is installed. Did you"),
        ("scan:\n  frames: seven", "line 2: scan.frames: Expected a whole number, but found 'seven'"),
        ("scan: {frames: 2}", "scan.frames: Expected a value greater than or equal to 3"),
        ("scan: {settle: 20}", "scan.settle: '20' has no unit"),
        ("scan: {steps: [0, 90, 180]}", "as degrees would be"),
        ("scan: {steps: [0, 1.57, 180 deg]}", "Some steps have a unit and some have none"),
        ("scan: {steps: [0, 1, x]}", "scan.steps[2]: Expected an angle"),
        ("scan: {steps: [1, 2, 3]}", "the first must be 0"),
        ("scan: {steps: '0, 180, 360 deg'}", "three steps must differ"),
        ("scan: {frames: 4, steps: [0, 1, 2]}", "3 steps for 4 frames"),
        ("scan: {frames: 3, zeros: [-1, 0, 2]}", "at most 2 zeros"),
        ("wavelength: 632.8 mm", "Check the unit"),
        ("direction: up", "direction: Expected"),
        ("shifter: {limits: [75, 0]}", "lower limit must come first"),
        ("shifter: {sensitivity: -0.4 rad/V}", "'direction'"),
        ('calibration: "runs\\new.yaml"', "backslash inside double quotes"),
        ("wavelength: 633 nm\nwavelength: 532 nm", "line 2: 'wavelength' is already given on line 1"),
        ("scan:\n  settle: 0\n\tframes: 7", "Tabs and spaces are mixed"),
        ("scan: {frames: 7\nwavelength: 633 nm", "line 1: 'scan: {frames: 7' is not valid YAML"),
        ("scan:\n  frames:7", "space after the colon"),
        ("- a list", "Expected a section of keys"),
        ("# nothing", "holds no settings"),
        ("direction: 1\n---\ndirection: -1", "several YAML documents"),
        ("version: 2\nnew_key: 1", "format version 2"),
        ("format: nlpsa calibration", "Pass it with --calibration"),
        ("preset: harsch", "Did you mean 'harsh'?"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
    ],
)
def test_an_error_names_the_file_the_key_and_what_was_expected(load, text, message):
    with pytest.raises(ConfigError) as caught:
        load(text)
    assert "bench.yaml" in str(caught.value)
    assert message in str(caught.value)


def test_a_missing_file_suggests_its_likely_name(tmp_path):
    (tmp_path / "bench.yaml.txt").write_text("direction: 1")
    with pytest.raises(ConfigError, match=r"Did you mean .*bench\.yaml\.txt"):
        load_config(tmp_path / "bench.yaml")
    with pytest.raises(ConfigError, match="Did you mean 'near-null'"):
        load_config("nearnull")


def test_tags_are_refused_and_build_nothing(load, tmp_path):
    with pytest.raises(ConfigError, match="tags are not allowed"):
        load(f"direction: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            "too many values",
        ),
        ("a: &a [*a]", "too many values"),
        ("a: &a {<<: *a}", "too many values"),
        ("a: &a 1\nb: [" + "*a, " * 200 + "]", "more than 100 aliases"),
        ("a: " + "[" * 5000, "nested more than"),
        ("# padding\n" * 50_000, "larger than"),
    ],
    ids=["expansion", "cycle", "merged cycle", "aliases", "depth", "size"],
)
def test_size_depth_and_aliases_are_bounded(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_ordinary_aliases_work(load):
    config = load("scan: {settle: &wait 5 ms}\ncamera: {<<: {exposure: *wait}, driver: simulated}")
    assert config.camera.exposure == config.scan.settle == 0.005


def test_steps_set_the_number_of_frames(load):
    scan = load("scan:\n  steps: 0, 90, 180, 270 deg").scan
    assert scan.frames == 4
    assert scan.targets == pytest.approx([0, math.pi / 2, math.pi, 1.5 * math.pi])


def test_a_sensitivity_in_nanometres_is_converted_by_the_wavelength(load):
    sensitivity = load("shifter: {sensitivity: 0.0250 µm/V}").shifter.sensitivity
    assert sensitivity.radians(500e-9, 0.5) == pytest.approx(math.tau / 10)


@pytest.mark.parametrize("preset", PRESETS)
def test_settings_survive_being_written_out(preset):
    config = load_config(preset)
    assert BenchConfig.from_yaml(config.to_yaml()) == config


def test_a_file_can_build_on_a_preset(load):
    simulation = load("preset: harsh\nsimulation: {seed: 5, sensor: {bits: 10}}").simulation
    assert (simulation.seed, simulation.sensor.bits, simulation.sensor.gamma) == (5, 10, 0.9)
    assert load_config("closed") == load_config()


def test_a_bench_file_of_version_1_still_loads():
    config = load_config(STORED / "bench-1.yaml")
    assert (config.wavelength, config.direction, config.scan.frames) == (532e-9, -1, 5)
    assert (config.shifter.sensitivity.value, config.surface.remove) == (20e-9, ("tilt", "power"))
    assert config.calibration == STORED / "cal.yaml"


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.integers(0, len(BENCH)), st.integers(0, 12), st.text(":-[]{}&*!|>'\"%@`#,? \n\t0e.\\µ", max_size=4))
def test_a_mistyped_file_loads_or_raises_only_config_error(place, length, inserted):
    try:
        config = BenchConfig.from_yaml(BENCH[:place] + inserted + BENCH[place + length :], "typed.yaml")
    except ConfigError as error:
        assert str(error).startswith("typed.yaml")
    else:
        assert BenchConfig.from_yaml(config.to_yaml()) == config
