"""The frequencies on which basis functions are evaluated, and what is known of the noise there."""

from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array

RAMP = 0.15  # of the window's length, over which a track fades out at its edge


@dataclass(frozen=True)
class Nodes:
    """Frequencies in any spacing. They resolve the times from `earliest` to `latest` alone."""

    frequencies: Array  # (node), in Hz
    inverse_psd: Array  # (detector, node), summed over each node's share of the band
    colours: Array  # (detector, node): the noise floors, which multiply a glitch's wavelets
    earliest: Array  # (node), in seconds
    latest: Array
    smooth_weights: Array  # (node): the network's `inverse_psd` without its lines
    data_start: float  # seconds: a longer chirp is faded in from here

    def inside(self, times: Array) -> Array:
        """One for a track that passes each node at `times` (..., node) inside the window, or 0."""
        earliest, latest = self.earliest.astype(np.float32), self.latest.astype(np.float32)
        room = np.minimum(times - earliest, latest - times)
        room *= 1 / (RAMP * (latest - earliest))
        return room.clip(0, 1, out=room)


def angles_of(density: Array) -> Array:
    """π times the share of `density` (..., node) that lies below each node."""
    held = np.cumsum(density, axis=-1, dtype=np.float32)
    return (held - density.astype(np.float32, copy=False) / 2) / (held[..., -1:] + 1e-30) * np.pi


def cosines_of(density: Array, count: int) -> Array:
    """The cosines (..., n, node) of n times those angles, for n from 1 to `count`."""
    return np.cos(
        np.arange(1, count + 1, dtype=np.float32)[:, None] * angles_of(density)[..., None, :]
    )
