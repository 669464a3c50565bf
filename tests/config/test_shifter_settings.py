import pytest

from nlpsa.config.errors import ConfigError
from nlpsa.config.loader import load_config
from nlpsa.config.schema import BenchConfig
from nlpsa.config.templates import Template

DAC = "driver: serial-text\n  port: COM4\n  limits: [0, 5]\n  "


@pytest.fixture
def shifter(tmp_path):
    def load(keys):
        path = tmp_path / "bench.yaml"
        path.write_text(f"shifter:\n  {keys}\n", encoding="utf-8")
        return load_config(path).shifter

    return load


@pytest.mark.parametrize(
    ("written", "port"),
    [
        ("com3", "COM3"),
        ("Com 12", "COM12"),
        ("'COM3:'", "COM3"),
        (r"\\.\COM12", "COM12"),
        ("ttyUSB0", "/dev/ttyUSB0"),
        ("/dev/serial/by-id/usb-Thorlabs_MDT693B-if00", "/dev/serial/by-id/usb-Thorlabs_MDT693B-if00"),
        ("SOCKET://127.0.0.1:23", "socket://127.0.0.1:23"),
        ("hwgrep://1313:1003", "hwgrep://1313:1003"),
    ],
)
def test_ports_are_read_as_people_write_them(shifter, written, port):
    assert shifter(f"driver: jena\n  port: {written}").port == port


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("3", "ambiguous, since programs count ports from 0 or from 1"),
        ("127.0.0.1:23", "Write it as socket://127.0.0.1:23"),
        ("tcp://127.0.0.1:23", "write socket://127.0.0.1:23"),
        ("socket://127.0.0.1", "Expected socket://host:port"),
        ("socket://127.0.0.1:99999", "Expected socket://host:port"),
        ("ASRL3::INSTR", "VISA name"),
        ("spy://COM3?file=notes.txt", "takes no options"),
        ("[COM3]", "Expected a port"),
    ],
)
def test_a_port_that_is_unclear_gets_the_file_the_key_and_the_reason(shifter, written, message):
    with pytest.raises(ConfigError, match=f"bench.yaml.*shifter.port.*{message}"):
        shifter(f"driver: jena\n  port: {written}")


def test_names_are_taken_as_the_front_panel_spells_them(shifter):
    jena = shifter("driver: jena\n  port: COM3\n  model: NV40/3 CLE\n  loop: Closed loop")
    assert (jena.model, jena.loop) == ("nv40-3", "closed")
    assert shifter("driver: thorlabs-mdt\n  port: COM3\n  axis: Y").axis == "y"
    assert shifter("driver: pi-gcs\n  port: COM3\n  axis: 1").axis == "1"


@pytest.mark.parametrize("written", ["crlf", "CR+LF", r'"\r\n"', r"'\r\n'", r"\r\n"])
def test_a_line_end_may_be_named_or_escaped(shifter, written):
    assert shifter(f"{DAC}start: 0\n  line_end: {written}").line_end == "crlf"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('driver: pi-gcs\n  port: COM3\n  axis: "1\\nMOV 1 99"', "name of one axis"),
        ("driver: serial-text\n  port: COM3\n  start: 0", "Give the commands that are safe"),
        (DAC, "either 'read'.* or 'start'"),
        (DAC + "start: 0\n  move_reply: ' '", "is empty"),
        (DAC + "start: 6", "must lie within"),
        (DAC + "start: 0\n  move: {value:.3f}", "in quotes"),
        (DAC + "start: 0\n  move: V", "Expected one {value}"),
        (DAC + "start: 0\n  move: V{volts}", "Expected one {value}"),
        (DAC + "start: 0\n  move: V{value.__class__}", "Expected one {value}"),
        (DAC + "start: 0\n  move: V{value}{value}", "Expected one {value}"),
        (DAC + "start: 0\n  move: V{value", "written twice"),
        (DAC + "start: 0\n  move: V{value:.1e}", "not a format for a command"),
        (DAC + "start: 0\n  move: V{value:999999999d}", "not a format for a command"),
        (DAC + "start: 0\n  move: 'V{value}\\n'", "line_end"),
        (DAC + 'start: 0\n  move: "V{value}\\nRESET"', "one line"),
        (DAC + "start: 0\n  move: '{value} µm'", "ASCII"),
    ],
)
def test_commands_that_could_be_unsafe_or_unclear_are_refused(shifter, keys, message):
    with pytest.raises(ConfigError, match=message):
        shifter(keys)


@pytest.mark.parametrize(
    ("template", "value", "line", "step"),
    [
        ("{value}", 1.5, "1.5000", 1e-4),
        (":SOUR:VOLT {value:+.2f};", 1.5, ":SOUR:VOLT +1.50;", 0.01),
        ("D{value:04d}", 12, "D0012", 1),
        ("#{value:04X}", 2748, "#0ABC", 1),
        ('{{"v": {value:.1f}}}', -2.5, '{"v": -2.5}', 0.1),
    ],
)
def test_a_template_reads_what_it_writes(template, value, line, step):
    parsed = Template.parse(template)
    assert (parsed.write(value), parsed.read(line), parsed.step) == (line, value, pytest.approx(step))
    assert parsed.read(f"ERR {line}") is None


def test_the_settings_survive_being_stored_with_a_recording(shifter):
    settings = shifter(
        DAC + "read: 'V?'\n  move: '{value:.2f}'\n  setup: [A, B]\n  line_end: cr\n  boot: 2 s"
    )
    assert BenchConfig.from_yaml(BenchConfig(shifter=settings).to_yaml()).shifter == settings
