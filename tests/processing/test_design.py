import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlpsa.processing import InputError, demodulate, design_psa
from support.scenes import PAPER_STEPS, make_scene, wrap

PAPER_ZEROS = [-2, -1, 0, 2, 3, 4]


def test_the_papers_seven_step_algorithm():
    psa = design_psa(PAPER_STEPS, PAPER_ZEROS)
    assert psa.snr_gain == pytest.approx(5.2101, abs=5e-5)
    assert psa.coefficients[[0, 3]] == pytest.approx([0.0081, -0.2232 + 0.0071j], abs=1e-4)


@pytest.mark.parametrize(
    ("count", "zeros"), [(3, [-1, 0]), (5, [-1, 0, 2, 3]), (5, [-2, -1, 0, 2]), (7, PAPER_ZEROS)]
)
def test_the_papers_cases_are_error_free(count, zeros):
    scene = make_scene(steps=PAPER_STEPS[:count], noise=0, dtype=np.float64)
    psa = design_psa(scene.steps, zeros)
    assert psa.ftf([1, *zeros]) == pytest.approx([1] + [0] * len(zeros), abs=1e-13)
    assert np.abs(scene.errors(demodulate(scene.frames, psa).phase, piston=True)).max() < 1e-12


def test_the_papers_zeros_reject_the_second_harmonic_but_not_the_third():
    psa = design_psa(PAPER_STEPS, PAPER_ZEROS)
    second, third = (make_scene(noise=0, dtype=np.float64, harmonics=h) for h in [(0.1,), (0, 0.1)])
    assert second.rms(demodulate(second.frames, psa).phase) < 1e-12
    assert third.rms(demodulate(third.frames, psa).phase) == pytest.approx(0.033, abs=0.003)


@pytest.mark.parametrize("zeros", [[-1, 0], PAPER_ZEROS, [-3, -2, -1, 0, 2, 3]])
def test_the_gain_predicts_monte_carlo_noise(zeros):
    rng = np.random.default_rng(1)
    phase = rng.uniform(-np.pi, np.pi, (300, 300))
    frames = 1000 * np.cos(phase + PAPER_STEPS[:, None, None]) + rng.normal(0, 5, (7, 300, 300))
    psa = design_psa(PAPER_STEPS, zeros)
    measured = wrap(demodulate(frames, psa).phase - phase).std()
    assert measured == pytest.approx(5 / 1000 * np.sqrt(2 / psa.snr_gain), rel=0.01)


def test_the_fewest_conditions_give_least_squares():
    scene = make_scene(dtype=np.float64)
    phase = demodulate(scene.frames, design_psa(PAPER_STEPS, [-1, 0])).phase
    assert np.abs(wrap(phase - scene.least_squares())).max() < 1e-9


@pytest.mark.parametrize("count", [3, 4, 7, 12, 64])
def test_even_steps_reach_the_full_gain(count):
    assert design_psa(2 * np.pi * np.arange(count) / count).snr_gain == pytest.approx(count)


def test_a_repeated_zero_flattens_the_ftf():
    single, double = (design_psa(PAPER_STEPS, zeros) for zeros in ([-1, 0], [-1, -1, 0]))
    assert abs(double.ftf(-1.001)) < 0.01 * abs(single.ftf(-1.001))


def test_zeros_need_not_be_whole():
    assert design_psa(PAPER_STEPS, [-1, 0, 2.5, -0.3]).ftf([2.5, -0.3, 1]) == pytest.approx(
        [0, 0, 1], abs=1e-12
    )


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(0.3, 2.8), min_size=2, max_size=15))
def test_chosen_zeros_never_ruin_the_gain(increments):
    steps = np.cumsum([0, *increments])
    psa = design_psa(steps)
    assert {-1, 0} <= set(psa.zeros)
    assert 0.8 * design_psa(steps, [-1, 0]).snr_gain <= psa.snr_gain <= len(steps) + 1e-9


def test_cheap_harmonics_are_rejected_unasked():
    assert design_psa(PAPER_STEPS).zeros == (-2, -1, 0, 2)


def test_a_step_may_come_round_again_if_enough_others_differ():
    assert design_psa(np.arange(5) * np.pi / 2).snr_gain > 4


@pytest.mark.parametrize(
    ("steps", "zeros", "cause"),
    [
        ([0, 1, 1], None, "Steps 1 and 2 .* coincide"),
        ([0, 1, 2 * np.pi], None, "Steps 0 and 2 .* whole turns"),
        ([0, 1, 2], [-1, 0, 2], "Too many zeros"),
        ([0, 1, 2, 3], [-1, 0, 1], "zero at 1"),
        (np.arange(4) * np.pi / 2, [-1, 0, 5], "aliased"),
        ([0, 1], None, "at least 3"),
        ([0, 1, np.nan], None, "finite"),
        ([0, 1, "two"], None, "real numbers"),
    ],
)
def test_impossible_designs_say_why(steps, zeros, cause):
    with pytest.raises(InputError, match=cause):
        design_psa(steps, zeros)


def test_an_algorithm_cannot_be_changed():
    steps = PAPER_STEPS.copy()
    psa = design_psa(steps)
    steps[1] = 0
    assert psa.steps[1] == PAPER_STEPS[1]
    with pytest.raises(ValueError, match="read-only"):
        psa.coefficients[0] = 0
