"""Overtones of a chirp's carrier: the same track at other multiples of the orbital frequency.

Unequal masses seen from the side put a few percent of the SNR² there. The overtones barely
overlap the carrier, so they are weighed once, at the best carrier, and added to every shape.
"""

from functools import partial

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.adaptive.chirp import carrier
from bbhtool.inference.adaptive.chirp.modulation import Modulation
from bbhtool.inference.adaptive.fit import Shape, ln_sum, resample
from bbhtool.inference.adaptive.streams import Stream, phasor
from bbhtool.series import Array

STRENGTHS = {1.5: 1.0, 2.0: 0.5}  # frequency over the carrier's: relative prior width
WIDTHS = np.array([0.03, 0.08, 0.16])  # of the first overtone over the carrier; equally likely
MODULATION_WIDTH = 0.4


def basis(parameters: Array, modulation: Modulation, frequencies: Array) -> Array:
    rows = []
    for ratio in STRENGTHS:
        parent = frequencies / ratio
        # Each step away from the quadrupole costs one power of the orbital speed.
        speed = np.cbrt(parent.astype(np.float32))
        size = carrier.amplitude(parameters[carrier.RINGDOWN], parent) * speed ** round(
            2 * ratio - 2
        )
        wave = size * phasor(ratio * carrier.phase(parameters, parent))
        rows.append(wave * modulation.at(parent))
    return np.concatenate(rows)


def shape(parameters: Array, modulation: Modulation, variance: float, width: float) -> Shape:
    modulation = modulation.coarser
    variances = modulation.variances(
        variance * (width * np.array(list(STRENGTHS.values()))) ** 2,
        np.full(len(STRENGTHS), MODULATION_WIDTH),
    )
    return Shape(partial(basis, parameters, modulation), variances.ravel())


def weigh(
    stream: Stream,
    main: Shape,
    parameters: Array,
    modulation: Modulation,
    count: int,
    rng: np.random.Generator,
) -> tuple[float, Array]:
    """What overtones add to the ln evidence of the best carrier, and draws of their width."""
    full = [
        main.plus(shape(parameters, modulation, main.variances[0], width)) for width in [0, *WIDTHS]
    ]
    gram, projections, variances = stream.equations(
        full[0].basis(stream.frequencies), np.array([one.variances for one in full])
    )
    ln_evidences = gaussian.ln_evidence(gram, projections, variances)
    gains = ln_evidences[1:] - ln_evidences[0]
    return float(ln_sum(gains) - np.log(len(WIDTHS))), WIDTHS[resample(gains, count, rng)]
