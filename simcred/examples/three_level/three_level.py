"""Three masses in series: alone, on a beam, and on the beam under a random load.

After Li and Mahadevan, "Uncertainty Quantification and Output Prediction in Multi-level Problems".
The paper gives no dimensions, so all are this example's own choice, in inch, pound and second.
Each model is a steady frequency response. Outputs a1 to a3 are the masses' largest accelerations,
and d1 to d3 the energies that the dampers dissipate.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Phasors = NDArray[np.complex128]

MASSES = (0.0125, 0.0193, 0.0351)
DURATION = 1000.0
# The beam is pinned at 0 and rests on a spring at 1; places are shares of its length.
BEAM_MASS, BENDING_STIFFNESS, END_SPRING, LOSS_FACTOR = 1.0, 2.0e4, 4.0e5, 0.04
MOUNT, SHAKER = 0.6, 0.35
BAND = np.linspace(280.0, 420.0, 29)  # of the random load, in rad/s


def masses(
    k1: Array,
    k2: Array,
    k3: Array,
    zeta1: Array,
    zeta2: Array,
    zeta3: Array,
    force: float,
    frequency: float,
) -> dict[str, Array]:
    """Level 1: on a rigid fixture, with a sinusoidal force on the first mass."""
    return Chain((k1, k2, k3), (zeta1, zeta2, zeta3), frequency).on_fixture(force)


def on_beam(
    k1: Array,
    k2: Array,
    k3: Array,
    zeta1: Array,
    zeta2: Array,
    zeta3: Array,
    force: float,
    frequency: float,
) -> dict[str, Array]:
    """Level 2: mounted on the beam, with a sinusoidal force on the beam."""
    return Chain((k1, k2, k3), (zeta1, zeta2, zeta3), frequency).on_beam(force)


def random_load(
    k1: Array, k2: Array, k3: Array, zeta1: Array, zeta2: Array, zeta3: Array, rms_force: float
) -> dict[str, Array]:
    """The system: level 2 under a Gaussian force whose spectrum is flat over the band.

    The expected largest acceleration follows from the response's spectrum, by Davenport's formula.
    """
    spectrum = Chain((k1, k2, k3), (zeta1, zeta2, zeta3), BAND).on_beam(rms_force)["a3"] ** 2
    variance = spectrum.mean(axis=-1, keepdims=True)
    rate = np.sqrt((spectrum * BAND**2).mean(axis=-1, keepdims=True) / variance) / np.pi
    level = np.sqrt(2 * np.log(rate * DURATION))
    return {"a3": (level + np.euler_gamma / level) * np.sqrt(variance)}


class Chain:
    """The masses at one frequency, each joined to the one before by a spring and a damper."""

    def __init__(
        self, springs: tuple[Array, ...], ratios: tuple[Array, ...], frequency: Array | float
    ) -> None:
        self.frequency = frequency
        self.dampers = [
            2 * ratio * np.sqrt(k * m) for k, ratio, m in zip(springs, ratios, MASSES, strict=True)
        ]
        self.links = [k + 1j * frequency * c for k, c in zip(springs, self.dampers, strict=True)]
        # From the free end down: each mass's motion as a multiple of that of the one before.
        self.gains: list[Phasors] = []
        self.stiffness: Phasors = np.zeros((), complex)  # dynamic, as felt at the base
        for link, mass in zip(self.links[::-1], MASSES[::-1], strict=True):
            self.gains.insert(0, link / (link - mass * frequency**2 + self.stiffness))
            self.stiffness = link * (1 - self.gains[0])

    def on_fixture(self, force: float, compliance: float = 0.0) -> dict[str, Array]:
        link, gain = self.links[0], self.gains[0]
        base = compliance * gain * force / (1 + compliance * self.stiffness)
        return self._outputs(base, gain * (base + force / link))

    def on_beam(self, force: float, sines: int = 1) -> dict[str, Array]:
        own, from_shaker = _receptances(self.frequency, sines)
        base = from_shaker * force / (1 + own * self.stiffness)
        return self._outputs(base, self.gains[0] * base)

    def _outputs(self, base: Phasors, first: Phasors) -> dict[str, Array]:
        second = self.gains[1] * first
        motions = [base, first, second, self.gains[2] * second]
        outputs = {f"a{i}": self.frequency**2 * abs(motions[i]) for i in (1, 2, 3)}
        for i, damper in enumerate(self.dampers, 1):
            speed = self.frequency * abs(motions[i] - motions[i - 1])
            outputs[f"d{i}"] = damper * speed**2 / 2 * DURATION
        return outputs


def _receptances(frequency: Array | float, sines: int) -> tuple[Phasors, Phasors]:
    """The bare beam's motion at the mount, for a unit force there and for one at the shaker.

    By Rayleigh and Ritz: the beam's shape is a rotation about the pin, plus so many sines.
    """
    waves = np.pi * np.arange(1, sines + 1)
    stiffness = np.diag([END_SPRING, *(BENDING_STIFFNESS * waves**4 / 2)])
    mass = np.diag([1 / 3, *[1 / 2] * sines])
    mass[0, 1:] = mass[1:, 0] = -np.cos(waves) / waves
    inertia = np.multiply.outer(np.square(frequency), BEAM_MASS * mass)
    mount, shaker = (np.r_[place, np.sin(waves * place)] for place in (MOUNT, SHAKER))
    motion = np.linalg.inv(stiffness * (1 + 1j * LOSS_FACTOR) - inertia) @ mount
    return motion @ mount, motion @ shaker
