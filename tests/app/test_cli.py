import io
import json
import logging
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from nlpsa.app import cli, console
from nlpsa.config.errors import ConfigError
from nlpsa.drivers.protocols import DeviceError
from nlpsa.processing import InputError, NoFringesError
from support.cli import nlpsa


@pytest.fixture
def run_as_command(monkeypatch):
    """Run a function in the place of a command's body."""

    def run(body, *flags):
        def design(as_json: console.JsonOption = False):
            body()

        monkeypatch.setattr("nlpsa.app.commands.design.design", design)
        return nlpsa("design", *flags)

    return run


def raising(error):
    def body():
        raise error

    return body


def test_help_lists_every_command_and_loads_nothing_heavy():
    script = "import sys; from nlpsa.app.cli import main; main(['--help']); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    *lines, modules = run.stdout.splitlines()
    listed = {line.split()[0] for line in lines[lines.index("Commands:") + 1 :] if line.strip()}
    assert listed >= {"live", "measure", "process", "design", "calibrate", "inspect", "init", "doctor"}
    heavy = {
        "numpy",
        "scipy",
        "numba",
        "cv2",
        "h5py",
        "matplotlib",
        "tifffile",
        "harvesters",
        "serial",
        "yaml",
    }
    assert not heavy & set(modules.split())


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_every_command_has_help_and_takes_json(command):
    outcome = nlpsa(command, "--help")
    assert outcome.status == 0
    assert "--json" in outcome.out


def test_the_version_is_printed():
    assert nlpsa("--version").out.startswith("nlpsa 0.")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("Bad frame."), 2, "Bad frame."),
        (ConfigError("Bad key."), 2, "Bad key."),
        (PermissionError(13, "Permission denied", "a.h5"), 2, "a.h5: Permission denied."),
        (DeviceError("COM3 is silent."), 3, "COM3 is silent."),
        (NoFringesError("No fringes."), 4, "No fringes."),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_errors_become_one_message_and_an_exit_status(run_as_command, error, status, message):
    plain = run_as_command(raising(error))
    assert (plain.status, plain.out, plain.err) == (status, "", f"Error: {message}\n")
    assert run_as_command(raising(error), "--json").json == {"error": message, "exit_status": status}


def test_what_went_wrong_while_cleaning_up_is_told_too(run_as_command):
    interrupt = KeyboardInterrupt()
    interrupt.add_note("The piezo did not return.")
    assert "The piezo did not return." in run_as_command(raising(interrupt)).err


def test_a_defect_is_not_passed_off_as_bad_input(run_as_command):
    with pytest.raises(ValueError, match="ours"):
        run_as_command(raising(ValueError("ours")))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["proces"], "Did you mean 'process'"),
        (["design"], "Missing option '--steps'"),
        (["design", "--step", "0,1,2"], "No such option"),
        (["measure", "--average", "many"], "--average"),
    ],
)
def test_a_wrong_command_line_is_bad_input_in_json_too(words, message):
    outcome = nlpsa(*words, "--json")
    assert outcome.status == outcome.json["exit_status"] == 2
    assert message in outcome.json["error"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unwinds_and_a_second_one_does_not_cut_the_clean_up_short(run_as_command, number):
    before, events = signal.getsignal(number), []

    def body():
        try:
            signal.raise_signal(number)
            events.append("went on")
        finally:
            signal.raise_signal(number)
            events.append("cleaned up")

    assert run_as_command(body).status == 128 + number
    assert events == ["cleaned up"]
    assert signal.getsignal(number) == before


def test_an_interrupt_that_lands_in_a_finaliser_still_stops_the_command(run_as_command):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def body():
        Finalised()
        for _ in range(500):
            time.sleep(0.01)

    outcome = run_as_command(body)
    assert (outcome.status, outcome.err) == (128 + signal.SIGTERM, "Error: Interrupted.\n")


def test_announcements_go_to_standard_error_only_while_a_command_runs(run_as_command):
    logger = logging.getLogger("nlpsa")
    handlers = list(logger.handlers)
    outcome = run_as_command(lambda: logger.info("Compiling."))
    assert (outcome.out, outcome.err) == ("", "Compiling.\n")
    assert logger.handlers == handlers


def test_text_is_neither_markup_nor_a_terminal_command(capsys):
    console.say("[bold]a[/red] :smile: \x1b[2J \udcff")
    assert capsys.readouterr().err == "[bold]a[/red] :smile: \\x1b[2J \\udcff\n"


def test_a_legacy_code_page_does_not_stop_the_output(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    with console.opened():
        console.show("é測")
    assert stream.buffer.getvalue().strip() == b"\xe9\\u6e2c"


def test_json_is_strict(capsys, tmp_path):
    console.show_json({"a": np.array([1.5, np.nan]), "b": (np.int64(2), np.float32("inf")), "c": tmp_path})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [2, None], "c": str(tmp_path)}


def test_the_progress_bar_shows_on_a_terminal_only(capsys, monkeypatch):
    def work():
        with console.progress("Working", 2) as advance:
            advance(description="[red]scan")
        return capsys.readouterr()

    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    assert work() == ("", "")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    out, err = work()
    assert out == ""
    assert "[red]scan" in err
    assert "1/2" in err


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that breaks")
def test_a_reader_that_leaves_early_causes_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "nlpsa.app", "--version"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, "")
