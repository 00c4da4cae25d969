"""The compiled light curves against the plain model."""

from dataclasses import asdict

import numpy as np
import pytest

from broker_plugin.followup.batch import Batch
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.template_kernels import fast_log

WAVELENGTHS = np.array([3671.0, 6222.0, 9712.0])


def random_binary(rng, finite_source):
    return Binary(
        period_days=rng.uniform(100, 1500),
        eccentricity=rng.uniform(0, 0.8),
        inclination_deg=90 - 10 ** rng.uniform(-1.5, 1.5),
        omega_deg=rng.uniform(0, 360),
        periapsis_mjd=rng.uniform(60000, 61000),
        log_mass=rng.uniform(7, 9.5),
        redshift=rng.uniform(0, 2),
        eddington_ratio=rng.uniform(0.01, 1),
        light_share=rng.uniform(0.1, 1),
        accretion=rng.random() < 0.7,
        mass_ratio=min(rng.uniform(0.1, 1.3), 1),
        swap_accretion=rng.random() < 0.5,
        finite_source=finite_source,
    )


@pytest.mark.parametrize("finite_source", [False, True])
def test_a_batch_equals_its_binaries(finite_source):
    rng = np.random.default_rng(1)
    binaries = [random_binary(rng, finite_source) for _ in range(60)]
    mjd = np.concatenate([rng.uniform(60000, 63650, 500), *(binary.conjunctions_mjd() for binary in binaries)])
    group = rng.integers(3, size=len(mjd))
    table = {name: np.array([getattr(binary, name) for binary in binaries]) for name in asdict(binaries[0])}
    expected = [brightening_mag(binary, mjd, WAVELENGTHS[group]) for binary in binaries]
    ours = Batch(table, WAVELENGTHS).brightening_mag(table, mjd, group, finite_source)
    np.testing.assert_allclose(ours, expected, atol=1e-3 if finite_source else 1e-4)


def test_the_logarithm_equals_numpys():
    x = np.append(10 ** np.random.default_rng(2).uniform(-30, 30, 500), [1, 0.5**0.5, 2**0.5]).astype(np.float32)
    np.testing.assert_allclose([fast_log(one) for one in x], np.log(x.astype(float)), rtol=5e-7, atol=1e-7)
