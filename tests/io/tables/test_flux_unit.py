"""Whether a light curve's flux is known to be in nJy."""

import numpy as np
import pytest
from astropy.table import Table
from catalog.samples import in_flux, photometry, read

MAGS = photometry([7])
FLUXES = in_flux(MAGS)


def scaled(median, name="flux"):
    factor = median / FLUXES["flux"].median()
    return FLUXES.assign(flux=FLUXES["flux"] * factor, flux_err=FLUXES["flux_err"] * factor).rename(
        columns={"flux": name, "flux_err": f"{name}_err" if name.isalpha() else "flux_err"}
    )


CASES = {
    "magnitudes": (MAGS, True),
    "magnitudes relative to a star": (MAGS.assign(mag=MAGS["mag"] - 18), False),
    "faint, in Rubin's bands": (scaled(501), True),
    "bright, in Rubin's bands": (scaled(1e6), True),
    "relative flux": (scaled(1), False),
    "microjanskys that are not declared": (scaled(90), False),
    "counts in another band": (scaled(1e5).assign(band="V"), False),
    "declared microjanskys": (scaled(90, "flux [uJy]").assign(band="V"), True),
    "declared nanojanskys": (scaled(90, "flux [nJy]"), True),
    "declared counts": (Table.from_pandas(FLUXES, units={"flux": "ct/s"}), False),
    "a zero point": (scaled(1).assign(zp=19.0), True),
    "Rubin's alerts": (scaled(90, "scienceFlux"), True),
}


@pytest.mark.parametrize("name", CASES)
def test_a_table_says_whether_it_is_in_njy(name):
    table, in_njy = CASES[name]
    assert read(table)[7].in_njy is in_njy


@pytest.mark.parametrize(
    ("table", "is_doubted"),
    [
        (scaled(1000), True),  # a quasar of 16.4 mag, in microjanskys
        (scaled(1000, "flux [uJy]"), False),
        (scaled(1000, "flux [nJy]"), False),
        (scaled(1000, "scienceFlux"), False),
        (scaled(90), False),  # it is not taken for nJy
        (FLUXES, False),
        (MAGS.assign(mag=MAGS["mag"] + 5), False),
    ],
)
def test_microjanskys_that_pass_for_njy_are_pointed_out(table, is_doubted):
    said = []
    read(table, said)
    assert any("taken for nJy" in line for line in said) == is_doubted


def test_spikeys_relative_flux_is_not(shared):
    (curve,) = read(shared / "known/spikey_kepler.csv").values()
    assert not curve.in_njy and np.median(curve.flux) == pytest.approx(1, abs=0.1)
