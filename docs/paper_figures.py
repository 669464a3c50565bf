"""Redraw Figs. 1 and 3 to 6 of the paper, and print the numbers that docs/paper.md compares with it.

Usage: python docs/paper_figures.py [FOLDER]     (default: docs/images)
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nlpsa.app.plots import BLUE, ORANGE, draw_ftf, draw_samples, uniform_psa
from nlpsa.processing import demodulate, design_psa

STEPS = np.array([0, 0.78, 1.81, 3.11, 4.54, 5.93, 7.24])
ZEROS = [-2, -1, 0, 2, 3, 4]
PRINTED_COEFFICIENTS = np.array(
    [-0.06, 0.21 - 0.21j, -0.05 - 0.2j, -0.22, -0.04 - 0.22j, 0.23 + 0.08j, -0.07 - 0.1j]
)
# The paper gives no steps for Fig. 3, so these are taken from its seven.
FIGURE_3 = [(STEPS[[0, 2, 4]], [-1, 0]), (STEPS[:5], [-1, 0, 2, 3]), (STEPS[:5], [-2, -1, 0, 2])]


def true_phase(size=256):
    """The paper does not state its surface. This one has a few closed fringes."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    return (
        14 * np.exp(-((x - 0.25) ** 2 + y**2) / 0.3)
        - 8 * np.exp(-((x + 0.5) ** 2 + (y - 0.3) ** 2) / 0.15)
        + 3 * y
    )


def fringes(phase, steps, third_harmonic=0.0):
    angle = phase + steps[:, None, None]
    return 1 + np.cos(angle) + third_harmonic * np.cos(3 * angle)


def difference(phase, truth):
    return np.angle(np.exp(1j * (phase - truth)))


def pca_phase(frames, truth):
    """The two leading principal components as cosine and sine, with the sign and piston that suit best."""
    pixels = (frames - frames.mean(axis=0)).reshape(len(frames), -1)
    first, second = np.linalg.svd(pixels, full_matrices=False)[2][:2].reshape(2, *truth.shape)
    candidates = [np.arctan2(sign * second, first) for sign in (1, -1)]
    agreements = [np.exp(1j * (candidate - truth)).mean() for candidate in candidates]
    best = np.argmax(np.abs(agreements))
    return difference(candidates[best], np.angle(agreements[best]))


def algorithms_figure(algorithms):
    figure = Figure(figsize=(9, 2.5 * len(algorithms)), layout="constrained")
    rows = figure.subplots(len(algorithms), 2, width_ratios=(1, 2), squeeze=False)
    for (samples, response), psa in zip(rows, algorithms, strict=True):
        draw_samples(samples, psa.steps)
        draw_ftf(response, psa, uniform=False)
        samples.set_title(f"{len(psa.steps)} steps", loc="left")
        response.set_title(f"SNR gain {psa.snr_gain:.4g}", loc="left")
    return figure


def draw_map(axes, values, title, **style):
    image = axes.imshow(values, interpolation="nearest", **style)
    axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(image, ax=axes, shrink=0.8)


def simulation_figure(frames, phase):
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    first, second, result = figure.subplots(1, 3)
    draw_map(first, frames[0], f"Frame at {STEPS[0]:g} rad", cmap="gray", vmin=0, vmax=2)
    draw_map(second, frames[3], f"Frame at {STEPS[3]:g} rad", cmap="gray", vmin=0, vmax=2)
    draw_map(result, phase, "NL-PSA phase (rad)", cmap="twilight", vmin=-np.pi, vmax=np.pi)
    return figure


def comparison_figure(pca, pca_error, error):
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    result, errors, cut = figure.subplots(1, 3)
    reach = np.abs(pca_error).max()
    draw_map(result, pca, "PCA phase (rad)", cmap="twilight", vmin=-np.pi, vmax=np.pi)
    draw_map(errors, pca_error, "Its error (rad)", cmap="RdBu_r", vmin=-reach, vmax=reach)
    cut.plot(pca_error[len(pca) // 2], color=ORANGE, linewidth=1, label="PCA")
    cut.plot(error[len(pca) // 2], color=BLUE, label="NL-PSA")
    cut.set(title="Middle row of the error", xlabel="column", ylabel="rad", ylim=(-1.1 * reach, 1.6 * reach))
    cut.legend(ncols=2, frameon=False, fontsize="small", loc="upper center")
    return figure


def gains_within_rounding(trials=2000):
    """The gain for steps that would all be printed as the paper's."""
    offsets = np.random.default_rng(0).uniform(-0.005, 0.005, (trials, len(STEPS)))
    offsets[:, 0] = 0
    return [design_psa(STEPS + offset, ZEROS).snr_gain for offset in offsets]


def main(folder):
    psa, truth = design_psa(STEPS, ZEROS), true_phase()
    frames = fringes(truth, STEPS)
    phase, pca = demodulate(frames, psa).phase, pca_phase(frames, truth)
    error, pca_error = difference(phase, truth), difference(pca, truth)
    figures = {
        1: algorithms_figure([uniform_psa(7)]),
        3: algorithms_figure([design_psa(steps, zeros) for steps, zeros in FIGURE_3]),
        4: algorithms_figure([psa]),
        5: simulation_figure(frames, phase),
        6: comparison_figure(pca, pca_error, error),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(folder / f"paper-fig{number}.png", dpi=90)

    gains = gains_within_rounding()
    leak = difference(demodulate(fringes(truth, STEPS, third_harmonic=0.1), psa).phase, truth)
    triples = np.add.outer([0, 0.4], 2 * np.pi * np.arange(3) / 3).ravel()
    print(f"SNR gain: {psa.snr_gain:.4f}")
    print(f"Gain within the rounding of the steps: {min(gains):.2f} to {max(gains):.2f}")
    print("Coefficients:", ", ".join(f"{c:.4f}" for c in psa.coefficients))
    print(f"Sum of the printed coefficients: {PRINTED_COEFFICIENTS.sum():.2f}")
    print(f"Largest NL-PSA error: {np.abs(error).max():.1e} rad")
    print(f"PCA error: {pca_error.std():.3f} rad RMS, {np.abs(pca_error).max():.3f} rad at most")
    print(f"Error from a 10 % third harmonic: {leak.std():.3f} rad RMS; |H(-3)| = {abs(psa.ftf(-3)):.3f}")
    print(f"Gain of two even triples 0.4 rad apart: {design_psa(triples, [-1, 0]).snr_gain:.4f}")
    for zeros in ([-1, 0], [-2, -1, 0, 2], ZEROS, [-3, -2, -1, 0, 2, 3]):
        print(f"Gain with zeros {zeros}: {design_psa(STEPS, zeros).snr_gain:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images")
