"""Objects that cannot be a lensing binary's quasar, and so cost no more than the first pass."""

import numpy as np

from broker_plugin.noise.covariance import ROUGH, SMOOTH
from broker_plugin.noise.fit import Noise
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.singles import SNR
from broker_plugin.search.tuning import TUNING


def unlike_quasar(noise: Noise, slack: float = 1.0) -> list[str]:
    """Most alerts are stars. A quasar wanders slowly, and a jet that does not would outshine any lensed disk."""
    nights, tau_days, rough, smooth = noise.design.nights, noise.design.tau_days, *noise.variances[[ROUGH, SMOOTH]]
    if not nights.epochs.in_magnitudes:
        return []
    overnight = rough * tau_days * -np.expm1(-1 / tau_days) + 2 * noise.floor_variance - 4 * np.mean(nights.err) ** 2
    monthly = (rough + smooth) * tau_days * -np.expm1(-30 / tau_days)
    reasons = {
        "varies from night to night, unlike a quasar": overnight > TUNING.overnight_mag**2,
        "varies by more in a month than a quasar does": monthly > (slack * TUNING.monthly_mag) ** 2,
    }
    return [reason for reason, holds in reasons.items() if holds]


def slack(first: FirstPass) -> float:
    """A binary's light is part of the noise until it is fitted. With both flares and pulses it may be most of it."""
    return np.inf if min(first.ephemerides.score, first.pulses.score) > TUNING.promotion_score else TUNING.monthly_slack


def plainly_no_binary(first: FirstPass) -> list[str]:
    """Reasons that spare Steps 1-3."""
    found, taken = first.ephemerides, 0
    for members in found.members[np.argsort(-found.log_odds)[: TUNING.anchors]]:
        taken |= int(members.sum())
    loud = np.flatnonzero(found.singles.peaks[:, SNR] > TUNING.sure_snr)
    strays = sum(not taken >> int(peak) & 1 for peak in loud)
    often = ["flares too often, and on no period"] * (strays >= max(TUNING.many_strays, 0.6 * len(loud)))
    return unlike_quasar(first.noise, slack(first)) + often
