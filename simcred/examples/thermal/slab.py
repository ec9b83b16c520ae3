"""The slab of the Sandia thermal challenge problem, heated on one face from 25 C."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

INITIAL = 25.0


def temperature(t: Array, flux: float, thickness: float, k: Array, rho_cp: Array) -> Array:
    """At the heated face, with the six terms that the problem prescribes."""
    fourier = k / rho_cp * t / thickness**2
    series = sum(np.exp(-((n * np.pi) ** 2) * fourier) / n**2 for n in range(1, 7))
    return np.asarray(INITIAL + flux * thickness / k * (fourier + 1 / 3 - 2 / np.pi**2 * series))


def with_linear_conductivity(
    t: Array, flux: float, thickness: float, k0: Array, k1: Array, rho_cp: Array
) -> dict[str, Array]:
    """The same formula with k = k0 + k1 T, where T is the model's own temperature."""
    face = temperature(t, flux, thickness, k0, rho_cp)
    for _ in range(60):  # Within the study's bounds, each pass more than halves the error.
        face = temperature(t, flux, thickness, k0 + k1 * face, rho_cp)
    return {"temperature": face}
