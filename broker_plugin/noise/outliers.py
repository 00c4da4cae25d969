"""Heavy tails on every disturbance, so that a bad visit, a bad night or a step in one band spoils nothing else.

Leave disturbance j out. The other data then put its size at m, with a variance v that includes its own usual one. With
z = m / sqrt(v), the density of z is a mixture of a normal and of Student's t with two degrees of freedom:

    p(z) = (1 - share) N(z) + share * w^2 / (2 w^2 + z^2)^(3/2)

The filter stays Gaussian: it gives the disturbance an `excess` variance, at which it pulls as hard as it would under
p(z). The evidence is the Gaussian one with each such factor exchanged for the true one, as in expectation propagation:

    ln Z = ln L(Gaussian) + sum over j of [ ln p(z_j) - ln sqrt(v_j) - ln N(m_j; v_j + excess_j) ]
"""

import numpy as np

from broker_plugin.compiled import also_in_kernels
from broker_plugin.lightcurve import Floats
from broker_plugin.model import series

TAIL_WIDTH = 2.5  # w. Guessed: the tail takes over from the normal at about 3.5 sigma
# Measured on ZTF's quasars, roughly: the tail's share of visits, of the bands' steps, of nights and of jumps.
USUAL_SHARES = np.array([0.01, 0.001, 0.004, 0.004])
SHARES_WORTH = 200.0  # guessed: an object's own shares outweigh those after this many disturbances
# A disturbance that has the excess it needs stays under 3 sigma. One that lies further out is still waiting for it, as
# are its neighbours, and they must not all be credited with the same outlier.
_MOST_CHI2 = 9.0


@also_in_kernels
def reweigh(
    slope: Floats, curvature: Floats, share: float, excess: Floats, is_outlier: Floats, power: Floats
) -> tuple[float, float]:
    """For the disturbances of one kind: move `excess` half-way, in the logarithm, to what each now needs.

    Fills `is_outlier` with the probability that each is from the tail, and `power` with its squared slope as far as the
    usual variances must answer for it. Returns the sum in ln Z above, and the number of outliers.
    """
    log_ratio, outliers, width2 = 0.0, 0.0, TAIL_WIDTH**2
    core_share, tail_share = 1 - share, share * np.sqrt(2 * np.pi) * width2
    for j in range(len(slope)):
        whole_var = 1 / (curvature[j] + 1e-12)
        usual_var = whole_var - excess[j]
        usual_var = usual_var if usual_var > 1e-6 * whole_var else 1e-6 * whole_var
        chi2, widening = slope[j] * slope[j] * whole_var, whole_var / usual_var
        z2 = chi2 * widening
        reach = 2 * width2 + z2
        core, tail = core_share * series.exp(-0.5 * z2), tail_share / (reach * np.sqrt(reach))
        chance = tail / (core + tail)
        weight = 1 - chance + chance * 3 / reach  # -d ln p / dz, over z
        trusted = weight * widening
        power[j] = slope[j] * slope[j] * (trusted if trusted < 1 else 1.0)
        credit = 0.5 * (chi2 if chi2 < _MOST_CHI2 else _MOST_CHI2)
        log_ratio += credit + series.log((core + tail) * np.sqrt(widening))
        excess[j] = usual_var * (np.sqrt(widening / weight) - 1)
        is_outlier[j] = chance
        outliers += chance
    return log_ratio, outliers
