"""From light to counts: shot noise, gamma, black level, read noise, quantisation and clipping."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.simulation import SensorModel


def digitise(light: NDArray[np.float32], model: SensorModel, random: np.random.Generator) -> NDArray[Any]:
    """The frame that `light`, a share of saturation, gives. `light` is used up."""
    top = 2**model.bits - 1
    np.maximum(light, 0, out=light)
    if model.full_well or model.read_noise:
        # With hundreds of electrons shot noise is normal, so one draw serves for both kinds of noise.
        noise = light * (1 / model.full_well if model.full_well else 0.0)
        noise += (model.read_noise / top) ** 2
        np.sqrt(noise, out=noise)
        noise *= random.standard_normal(light.shape, dtype=np.float32)
        light += noise
    if model.gamma != 1:
        np.maximum(light, 0, out=light)
        light **= model.gamma
    light *= top
    light += model.black_level + 0.5
    np.clip(light, 0, top, out=light)
    return light.astype(np.uint8 if model.bits == 8 else np.uint16)
