"""What people call each column, and what they call each band."""

import re
import unicodedata
from functools import lru_cache

from broker_plugin.bands import LSST_BANDS

_SPELLINGS = {  # as `key` writes them, the surest first
    "object_id": "diaobjectid objectid oid objid snid asassnid ztfid objectname objname object obj target targetid "
    "targetname quasarid quasar qsoid qso agn sdssid sdssname dbid iauname designation ticid lcid "
    "masterid event "
    "id name sourceid sourcename source",
    "mjd": "mjd midpointmjdtai expmidptmjd midpointtai obsmjd mjdobs mjdtai mjdutc modifiedjuliandate hmjd bmjd mhjd "
    "jd juliandate julianday obsjd jdutc hjd bjd bjdtdb btjd bkjd datetime timestamp dateobs obsdate utdate utc isot "
    "time times obstime t date unixtime decimalyear day days epoch year",
    "mag": "mag magnitude mags psfmag magpsf magab abmag magcal magauto m diffmag magdiff",
    "flux": "scienceflux totflux totalflux psfflux psflux flux fluxes fluxcal fluxdensity pdcsapflux sapflux "
    "psfdiffflux diffflux fluxdiff differenceflux fnu",
    "band": "band filter filtercode filtername passband bandpass bandname bands flt filt fid filterid",
    "survey": "survey telescope instrument",
    "flag": "catflags",
    "is_difference": "isdifference",
    "ref_flux": "refflux referenceflux",
    "ref_id": "refid rfid",
    "zero_point": "zeropoint zp zpfluxcal",
    "sign": "isdiffpos diffsign fluxsign sign ispositive",
    "depth_mag": "depthmag limitmag diffmaglim m5 fivesigmadepth maglim limmag limitingmag mag5sig",
    "seeing": "seeing sciinpseeing fwhm psffwhm seeingfwhmeff psfsigma",
    "ra": "ra objra objectra coordra raj2000 ramean meanra raicrs rightascension",
    "dec": "dec decl objdec objectdec coorddec dej2000 decj2000 decmean meandec deicrs de declination",
    "redshift": "redshift zspec specz z",
    "log_mass": "logmass logmbh logbhmass",
}
SPELLINGS = {role: tuple(words.split()) for role, words in _SPELLINGS.items()}
ERROR = re.compile(r"err(?:or)?s?|unc(?:ert(?:ainty|ainties)?)?|sig(?:ma)?|std(?:ev)?", re.IGNORECASE)
_KNOWN = {word for words in SPELLINGS.values() for word in words} | {
    "ujy", "forcediffimflux", "magerr", "fluxerr", "gtransittime", "gtransitflux", "timeg", "fg", "forced",
    "dmag", "emag", "merr", "err", "error",
}  # fmt: skip

_BRACKETS = re.compile(r"[(\[{]((?:[^()]|\([^()]*\))*?)[)\]}]")  # a unit may have brackets of its own
_UNIT_SUFFIX = re.compile(
    r"(?<=\w)[\s_/]+([num]?jy|mmag|deg|degrees|rad|radians|days?|yr|years|hours?|sec|seconds|percent)$", re.IGNORECASE
)
_TIME_ZERO = re.compile(r"(?<=jd)(?:[\s_]*(?:in )?(?:tdb|utc|tcb))?\s*-\s*(\d{5,7}(?:\.\d+)?)", re.IGNORECASE)
_SURVEY_BAND = re.compile(r"(lsst|rubin|ztf|sdss|ps1|des|atlas)[\s_:./(-]*(?:(?<=ztf\()z)?([a-z])\)?", re.IGNORECASE)
_WORDY_BAND = re.compile(
    r"(?:(?:band|filter|johnson|cousins|bessell?|sloan)[\s_-]*)?([a-z])(?:[\s_-]*(?:band|filter|johnson|cousins|sloan)|_[cj]|_\d+|['\N{PRIME}])?",
    re.I,
)
_FILTER = re.compile(r"[ubvrijhklgzy]|[ugriz][ps]|[ri]c|k[sp]|bp|(uv)?[wm][1-4]|[fn]uv|f\d{3,4}[wmn]|white|clear", re.I)
_ZTF_BANDS = {"1": "ztf:g", "2": "ztf:r", "3": "ztf:i"}
_ZTF_CODES = {"zg": "ztf:g", "zr": "ztf:r", "zi": "ztf:i"}
# Under these headings, in a table that is no archive's own, numbers are ZTF's or PLAsTiCC's.
NUMBERED_BANDS = {
    "fid": _ZTF_BANDS,
    "filterid": _ZTF_BANDS,
    "passband": {str(number): band for number, band in enumerate(LSST_BANDS)},
}


def _plain(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).strip()
    return text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")


def _without_unit(name: str) -> str:
    text = _BRACKETS.sub("", _TIME_ZERO.sub("", re.sub(r"^[a-zA-Z]:", "", _plain(name)))).strip()
    return _UNIT_SUFFIX.sub("", text)


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Those of a column's name, parted at punctuation, and without its unit or Fink's prefix."""
    return tuple(re.findall(r"[^\W_]+", _without_unit(name)))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's name without its case, punctuation, unit, or Fink's prefix."""
    return "".join(words(name)).casefold()


@lru_cache(maxsize=1024)
def keys(names: str) -> tuple[str, ...]:
    """Of names with spaces between them."""
    return tuple(map(key, names.split()))


def unit_in(name: str) -> str:
    found = _BRACKETS.search(_plain(name)) or _UNIT_SUFFIX.search(_plain(name))
    return found[1].replace("MJY", "mJy") if found else ""


def time_zero(name: str) -> float:
    """What a heading such as `HJD-2450000` says was taken off."""
    found = _TIME_ZERO.search(_plain(name))
    return float(found[1]) if found else 0.0


@lru_cache(maxsize=4096)
def error_stems(name: str) -> frozenset[str]:
    """The names of which this could be the error, in their own case: `w1sigmpro` gives `w1mpro`, and `dR` gives `R`."""
    text = "".join(words(name))
    marks = [*ERROR.finditer(text), *re.finditer(r"(?i)sig|^[ed]|e$", text)]
    return frozenset(text[: mark.start()] + text[mark.end() :] for mark in marks)


def is_filter(text: str) -> bool:
    return bool(_FILTER.fullmatch(band_label(text).rpartition(":")[2]))


def count_known(names: list[str]) -> int:
    return len({key(name) for name in names} & _KNOWN)


@lru_cache(maxsize=4096)
def band_label(text: str) -> str:
    """`LSST_r`, `Sloan r` and `r_57` are `r`; `zr` and `ZTF_r` are `ztf:r`. Case is kept: R is not always r."""
    text = unicodedata.normalize("NFKC", text).strip().rstrip(".")
    if found := _SURVEY_BAND.fullmatch(text):
        survey, band = found[1].lower(), found[2].lower()
        return band if survey in ("lsst", "rubin") else f"{survey}:{band}"
    if found := _WORDY_BAND.fullmatch(text):
        return found[1]
    return _ZTF_CODES.get(text.lower(), text)
