"""Mock quasars as alert packets, and those packets as each broker lays them out."""

import io
import json
from dataclasses import replace
from functools import cache

import fastavro
import numpy as np

from broker_plugin.lightcurve import JD_OF_MJD_ZERO, MAG_PER_EFOLD, LightCurve
from broker_plugin.model.binary import Binary
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets
from broker_plugin.simulate.variability import Noise

# All are odd and above 2^53, so that a float would change them.
BINARY, SINGLE, FAST = 313000000000000191, 2**63 - 1, 2**53 + 1
START_MJD = 61000.0


@cache
def mock(object_id):
    """BINARY's orbit is longer than a packet's history. FAST's fits five times into one."""
    years, n_visits, period_days = (1.0, 180, 71.0) if object_id == FAST else (8.0, 480, 610.0)
    rng = np.random.default_rng(object_id % 1000)
    mjd = np.sort(START_MJD + rng.uniform(0, 365 * years, n_visits))
    ra = {BINARY: 10.0, SINGLE: 20.0, FAST: 30.0}[object_id]
    cadence = Cadence("mock", ra, -30.0, mjd, rng.choice(["g", "r"], n_visits), np.full(n_visits, 24.5))
    options = Options(
        object_id=object_id, field=cadence, magnitude=19.0, noise=Noise(sigma_mag=0.05), look_alikes=False
    )
    if object_id == SINGLE:
        return draw(1, 0, "drw", options)
    binary = Binary(
        period_days=period_days, eccentricity=0.4, inclination_deg=87.0, omega_deg=90.0,
        periapsis_mjd=START_MJD + period_days / 3, log_mass=8.5 if object_id == FAST else 9.0, redshift=0.5,
    )  # fmt: skip
    return draw(1, 0, "binary", replace(options, binary=binary))


def curve_until(object_id, last_mjd):
    whole = mock(object_id).curve
    rows = whole.mjd <= last_mjd
    columns = {"flux": whole.flux[rows], "flux_err": whole.flux_err[rows], "ra": whole.ra, "dec": whole.dec}
    return LightCurve.from_columns(object_id, whole.mjd[rows], whole.band[rows], **columns)


@cache
def every_packet(object_id):
    return list(packets([mock(object_id)]))


def few_packets(object_id):
    """About one a year, and the last: their histories hold all that the others' do."""
    everything, kept = every_packet(object_id), []
    for packet, following in zip(everything, [*everything[1:], None], strict=True):
        if not kept or following is None or following.mjd > kept[-1].mjd + 360:
            kept.append(packet)
    return kept


def shared_with_ztf():
    """BINARY's last packet, which holds less than an orbit, and ZTF's rows for the years before it."""
    record = every_packet(BINARY)[-1].record()
    return record, as_ztf(curve_until(BINARY, record["diaSource"]["midpointMjdTai"] - 366))


def flare_mjd(orbit):
    """When BINARY's main flare peaks. Its light curve holds orbits 0 to 4."""
    binary = mock(BINARY).truth.binary
    return binary.periapsis_mjd + orbit * binary.period_days


def packet_near(mjd):
    return min(every_packet(BINARY), key=lambda packet: abs(packet.mjd - mjd))


def real_packets(shared, of_asteroids=False):
    """The longest history first."""
    with open(shared / "alerts" / "fink_lsst_v10_0.avro", "rb") as file:
        chosen = [one for one in fastavro.reader(file) if of_asteroids != bool(one["diaSource"]["diaObjectId"])]
    assert chosen
    return sorted(chosen, key=lambda one: -len(one["prvDiaForcedSources"] or []))


def as_lasair(record):
    """A message of a filter that streams the full alert."""

    def renamed(row):
        return {"decl" if name == "dec" else name: value for name, value in row.items()}

    alert = {
        "diaObject": renamed(record["diaObject"]),
        "diaSourcesList": [renamed(row) for row in [record["diaSource"], *(record["prvDiaSources"] or [])]],
        "diaForcedSourcesList": [renamed(row) for row in record["prvDiaForcedSources"] or []],
    }
    return json.dumps({"diaObjectId": record["diaObject"]["diaObjectId"], "alert": alert}).encode()


def as_ztf(curve, field=640):
    """A row of ZTF's `candidate` for each epoch, on a reference image that is a third fainter than the quasar."""
    reference = float(0.67 * np.median(curve.flux))
    columns = zip(curve.mjd.tolist(), curve.band, curve.flux.tolist(), curve.flux_err.tolist(), strict=True)
    return [
        {
            "jd": mjd + JD_OF_MJD_ZERO, "fid": 1 + "gri".index(band), "pid": round(mjd * 1e5) * 10_000 + 115,
            "field": field, "rcid": 1, "ra": curve.ra, "dec": curve.dec, "isdiffpos": "t" if flux > reference else "f",
            "magpsf": mag_of(abs(flux - reference)), "sigmapsf": float(MAG_PER_EFOLD * err / abs(flux - reference)),
            "magnr": mag_of(reference), "distnr": 0.1, "nbad": 0, "ssdistnr": -999.0,
        }
        for mjd, band, flux, err in columns
    ]  # fmt: skip


def mag_of(flux_njy):
    return float(31.4 - 2.5 * np.log10(flux_njy))


def as_container(record):
    """One record as an Avro container, under a schema that its values imply."""
    fastavro.writer(out := io.BytesIO(), _schema_of([record], "alert"), [record])
    return out.getvalue()


def _schema_of(values, name):
    known = [value for value in values if value is not None]
    if not known:
        return "null"
    if isinstance(known[0], dict):
        fields = [{"name": key, "type": _schema_of([one.get(key) for one in known], name + key)} for key in known[0]]
        kind = {"type": "record", "name": name, "fields": fields}
    elif isinstance(known[0], list):
        kind = {"type": "array", "items": _schema_of([item for one in known for item in one], name)}
    else:
        kind = {bool: "boolean", int: "long", float: "double", str: "string"}[type(known[0])]
    return kind if len(known) == len(values) else ["null", kind]


def as_babamul(records, ztf_rows=()):
    """The last of these Rubin packets, or else of the ZTF rows, with the history of all."""

    def rubin(row):
        jd = row["midpointMjdTai"] + JD_OF_MJD_ZERO - 37 / 86_400
        return {"jd": jd, **{name: row[name] for name in ("psfFlux", "psfFluxErr", "band", "ra", "dec")}}

    def ztf(row):
        size = 1e9 * 10 ** (-0.4 * (row["magpsf"] - 23.9))
        flux, err = size if row["isdiffpos"] == "t" else -size, float(size * row["sigmapsf"] / MAG_PER_EFOLD)
        return {
            "jd": row["jd"],
            "psfFlux": flux,
            "psfFluxErr": err,
            "band": "gri"[row["fid"] - 1],
            "ra": 1.0,
            "dec": 1.0,
        }

    older = {
        "objectId": "ZTF18aaaaaaa",
        "prv_candidates": [*map(ztf, ztf_rows)],
        "prv_nondetections": [],
        "fp_hists": [],
    }
    if not records:
        candidate = ztf(ztf_rows[-1]) | ztf_rows[-1] | {"isdiffpos": ztf_rows[-1]["isdiffpos"] == "t"}
        return older | {"candid": 7, "candidate": candidate, "survey_matches": {"ztf": None, "lsst": None}}
    detections, forced = history_of(records)
    trigger = records[-1]["diaSource"] | {"timeProcessedMjdTai": None}
    return {
        "candid": trigger["diaSourceId"], "objectId": str(trigger["diaObjectId"]),
        "candidate": trigger | rubin(trigger) | {"objectId": str(trigger["diaObjectId"]), "magpsf": 20.0},
        "prv_candidates": [*map(rubin, detections)], "fp_hists": [*map(rubin, forced)],
        "survey_matches": {"ztf": older | {"ra": 1.0, "dec": 1.0} if ztf_rows else None, "lsst": None},
    }  # fmt: skip


def history_of(records):
    """The detections and the forced rows that a broker has gathered from these packets."""
    sources = {row["visit"]: row for one in records for row in [*(one["prvDiaSources"] or []), one["diaSource"]]}
    forced = {row["visit"]: row for one in records for row in one["prvDiaForcedSources"] or []}
    return list(sources.values()), list(forced.values())


def as_alerce(row):
    """A Rubin row as ALeRCE keeps it."""
    own = {"oid": row["diaObjectId"], "mjd": row["midpointMjdTai"], "band": 1 + "grizyu".index(row["band"])}
    own["measurement_id"] = row.get("diaSourceId") or row["diaForcedSourceId"]
    return {name: value for name, value in row.items() if name != "diaSourceId"} | own


def as_locus(records, ztf_rows=()):
    """The fields of an ANTARES locus that has had these alerts. Only the newest still has its forced rows."""
    sources = {
        row["diaSourceId"]: row for record in records for row in [*(record["prvDiaSources"] or []), record["diaSource"]]
    }
    alerts = [
        {
            "id": f"lsst:{row['diaSourceId']}",
            "mjd": row["midpointMjdTai"],
            "properties": {"ant_survey": 4} | {f"lsst_diaSource_{k}": v for k, v in row.items() if v is not None},
        }
        for row in sorted(sources.values(), key=lambda row: row["midpointMjdTai"])
    ]
    alerts[-1]["non_persistent_properties"] = {"lsst_fp_hists": records[-1]["prvDiaForcedSources"]}
    alerts[:0] = [
        {
            "id": f"ztf_candidate:{row['pid']}",
            "mjd": row["jd"] - JD_OF_MJD_ZERO,
            "properties": {"ant_survey": 1} | {f"ztf_{name}": value for name, value in row.items()},
        }
        for row in ztf_rows
    ]
    place = records[-1]["diaSource"]
    return {"id": "ANT2026mock", "ra": place["ra"], "dec": place["dec"], "alerts": alerts}
