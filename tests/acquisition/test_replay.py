import numpy as np
import pytest

from nlpsa.acquisition import Interferometer
from nlpsa.config.errors import ConfigError
from nlpsa.formats.series import SeriesWriter
from nlpsa.processing.errors import InputError
from support.cli import nlpsa

# Optics unlike the defaults, so that a replay that fell back on those would show.
BENCH = {
    "wavelength": "532 nm",
    "wedge_factor": 0.7,
    "direction": -1,
    "scan": {"frames": 5},
    "surface": {"pixel_size": "0.2 mm"},
    "simulation": {"direction": -1, "sensor": {"shape": [48, 64]}},
}


@pytest.fixture(scope="module")
def taken():
    with Interferometer.from_config(BENCH) as bench:
        return [bench.measure() for _ in range(3)]


@pytest.fixture
def recording(taken, tmp_path):
    taken[0].save(tmp_path / "scan.h5")
    return tmp_path / "scan.h5"


def write_series(path, measurements):
    writer = SeriesWriter(path)
    for measurement in measurements:
        writer.append(measurement.recording)
    return path


def replay(path, loop=True, **keys):
    return Interferometer.from_config({"camera": {"driver": "replay", "path": path, "loop": loop}, **keys})


def codes(measurement):
    return [notice.code for notice in measurement.warnings]


def test_a_recording_gives_its_own_steps_and_heights_again(taken, recording):
    with replay(recording) as bench:
        again = bench.measure()
    for name in ("frames", "commands", "nominal", "steps", "phase"):
        np.testing.assert_array_equal(getattr(again, name), getattr(taken[0], name))
    np.testing.assert_array_equal(again.surface().height, taken[0].surface().height)
    assert again.surface().pixel_size == 2e-4


def test_a_stated_wavelength_replaces_the_recorded_one_aloud(taken, recording, caplog):
    with replay(recording, wavelength="1064 nm") as bench:
        assert bench.measure().surface().rms == pytest.approx(2 * taken[0].surface().rms)
    assert "wavelength replaces the one recorded" in caplog.text


def test_a_series_plays_in_order_and_says_when_it_starts_over(taken, tmp_path):
    with replay(write_series(tmp_path / "series", taken)) as bench:
        played = list(bench.stream(maps=4))
    assert [each.timestamp for each in played] == [each.timestamp for each in (*taken, taken[0])]
    assert ["replay_repeated" in codes(each) for each in played] == [False, False, False, True]


def test_without_looping_a_stream_ends_with_the_series(taken, tmp_path):
    with replay(write_series(tmp_path / "series", taken), loop=False) as bench:
        assert len(list(bench.stream())) == 3
        with pytest.raises(InputError, match="no more scans after these 3"):
            bench.measure()


def test_single_frames_run_through_a_whole_series(taken, tmp_path):
    with replay(write_series(tmp_path / "series", taken[:2])) as bench:
        frames = [bench.devices.camera.grab() for _ in range(11)]
    np.testing.assert_array_equal(frames, [*taken[0].frames, *taken[1].frames, taken[0].frames[0]])


def test_an_average_of_one_scan_played_again_is_not_passed_off_as_one(recording):
    with replay(recording) as bench:
        assert "replay_repeated" in codes(bench.average(3))


def test_a_series_that_changes_its_optics_is_refused_where_it_does(taken, tmp_path):
    with Interferometer.from_config(BENCH | {"wavelength": "633 nm"}) as bench:
        series = write_series(tmp_path / "series", [taken[0], bench.measure()])
    with replay(series) as bench:
        bench.measure()
        with pytest.raises(InputError, match=r"Scan 2 .* wavelength"):
            bench.measure()


def test_plain_frames_take_their_sign_from_the_bench_files_steps(taken, tmp_path):
    np.save(tmp_path / "frames.npy", taken[0].frames)
    with replay(tmp_path / "frames.npy") as bench:
        assert bench.measure().steps == pytest.approx(taken[0].steps, abs=0.01)
    with replay(tmp_path / "frames.npy", scan={"steps": list(-taken[0].nominal)}) as bench:
        assert bench.measure().steps == pytest.approx(-taken[0].steps, abs=0.01)
    with pytest.raises(ConfigError, match=r"3 steps, but .* has 5 frames"):
        replay(tmp_path / "frames.npy", scan={"steps": [0, 2, 4]})


def test_a_real_shifter_in_the_bench_file_is_left_alone(recording, tmp_path):
    with replay(recording, shifter={"driver": "thorlabs-mdt", "port": str(tmp_path / "no port")}) as bench:
        assert bench.measure().mask.any()


def test_the_command_line_replays_and_names_a_missing_file(taken, recording, tmp_path):
    (tmp_path / "replay.yaml").write_text("camera: {driver: replay, path: scan.h5}")
    result = nlpsa("measure", "--config", tmp_path / "replay.yaml", "--json")
    assert result.json["rms_nm"] == pytest.approx(1e9 * taken[0].surface().rms, rel=1e-4)
    recording.unlink()
    result = nlpsa("measure", "--config", tmp_path / "replay.yaml")
    assert result.status == 2 and "scan.h5" in result.err
