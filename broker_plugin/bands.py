"""Band labels: `[survey:]filter[#segment]`, such as `r`, `ztf:g` or `ztf:g#2`.

Each distinct label gets its own offset in the search. The filter decides the wavelength.
"""

LSST_BANDS = "ugrizy"
WAVELENGTH_ANGSTROM = {
    "u": 3671.0, "g": 4827.0, "r": 6222.0, "i": 7546.0, "z": 8691.0, "y": 9712.0,
    "b": 4380.0, "v": 5450.0, "c": 5330.0, "o": 6790.0,  # Johnson B and V; ATLAS cyan and orange
    "bp": 5110.0, "rp": 7770.0,  # Gaia's blue and red
}  # fmt: skip
# Filters whose names mean something else elsewhere.
_SURVEYS_OWN_ANGSTROM = {"gaia:g": 6220.0, "tess:t": 7865.0, "kepler:kp": 6400.0}
R_ANGSTROM = WAVELENGTH_ANGSTROM["r"]


def filter_name(label: str) -> str:
    return label.rpartition(":")[2].partition("#")[0].strip().lower()


def with_segment(label: str, segment: str) -> str:
    return f"{label}{'-' if '#' in label else '#'}{segment}"


def wavelength_angstrom(label: str) -> float:
    """A filter that we do not know counts as r."""
    own = _SURVEYS_OWN_ANGSTROM.get(":".join(label.partition("#")[0].lower().split(":")[-2:]))
    return own or WAVELENGTH_ANGSTROM.get(filter_name(label), R_ANGSTROM)
