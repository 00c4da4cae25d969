"""Each archive's tables, described once. To read another's, add it to `ARCHIVES`; docs/inputs.md lists the rules."""

from dataclasses import replace

from broker_plugin.io.alerts.alert import BAD_FLAGS
from broker_plugin.io.alerts.babamul import LEAST_SCALED_ERR, ZTF_SCALE
from broker_plugin.io.tables.columns.description import Archive, Measure, Rule

# The lists in which brokers keep one object's rows. The first holds detections.
ALERT_LISTS = (
    ("diaSource", "prvDiaSources", "prvDiaForcedSources"),  # Rubin
    ("diaSourcesList", "diaForcedSourcesList"),  # Lasair for Rubin
    ("candidate", "prv_candidates", "fp_hists"),  # ZTF; Babamul
    ("candidates", "forcedphot"),  # Lasair for ZTF
    ("detections", "forced_photometry"),  # ALeRCE
)

# Rubin: the Science Data Model's schemas for DP1, DP2 and alerts. In a release's forced tables psfFlux is the direct
# flux; in alerts, and in a release's DiaSource, it is the difference.
RELEASE_FLAGS = (
    "invalidPsfFlag", "pixelFlags_saturatedCenter", "pixelFlags_crCenter", "pixelFlags_bad", "pixelFlags_edge",
)  # fmt: skip
RELEASE_DIFFERENCE_FLAGS = ("psfDiffFlux_flag", "diff_PixelFlags_nodataCenter")
_RUBIN_BANDS = dict(zip("0123456", "ugrizyu", strict=True))  # u is 0 in PLAsTiCC and 6 in ALeRCE
_RELEASE = Archive(
    "Rubin data release",
    ("psfDiffFlux expMidptMJD invalidPsfFlag forcedSourceOnDiaObjectId",),
    (
        Measure(
            "flux", "psfDiffFlux", is_difference=True, direct="psfFlux", bad=(Rule(" ".join(RELEASE_DIFFERENCE_FLAGS)),)
        ),
        Measure("flux", "psfFlux"),
    ),
    bad=(Rule(" ".join(("psfFlux_flag", *RELEASE_FLAGS))),),
    is_in_njy=True,
)
_RUBIN_ALERTS = Archive(
    "Rubin alerts",
    ("scienceFlux totFlux templateFlux scienceMag diaSourceId diaForcedSourceId",),
    (
        Measure("flux", "psfFlux psFlux", is_difference=True, direct="scienceFlux totFlux"),
        Measure("flux", "scienceFlux totFlux"),
        Measure("mag", "scienceMag"),
        Measure("mag", "psfMag", is_difference=True),
    ),
    {"band": "band_name"},
    bad=(Rule(" ".join(BAD_FLAGS)),),
    band_codes=_RUBIN_BANDS,
    is_in_njy=True,
    has_visits=True,
)
_EITHER = "taken for difference flux (if it is not, give --flux-kind total)"
_RUBIN = replace(
    _RUBIN_ALERTS,
    title="Rubin",
    marks=("diaObjectId midpointMjdTai midPointTai measurement_id", "psfFlux psFlux psfMag"),
    measures=(Measure("flux", "psfFlux psFlux", is_difference=True, doubt=_EITHER), _RUBIN_ALERTS.measures[-1]),
)

# ZTF: the alert schema, the forced-photometry service's header and manual (Masci et al. 2023), and ALeRCE's correction
# step, whose `_ext` error is the one that is never 100.
_ZTF_BANDS = {"1": "g", "2": "r", "3": "i"}
_ZTF_FORCED = Measure("flux", "forcediffimflux", is_difference=True, zero_point_column="zpdiff magzpsci")
_ZTF_DETECTED = Measure("mag", "magpsf", "sigmapsf", is_difference=True)
_ALERCE = Measure("mag", "mag", "e_mag", needs="e_mag", is_difference=True)
_UNCORRECTED = (Rule("corrected", among=("false", "f", "0")), Rule("dubious"))
_LASAIR = Measure(
    "mag", "unforced_mag", is_difference=True, bad=(Rule("unforced_mag_status", among=("limit",)),)
)  # fmt: skip
_ZTF_ALERTS = Archive(
    "ZTF alerts",
    ("isdiffpos sigmapsf magnr magpsf_corr e_mag_corr e_mag_corr_ext unforced_mag forced_ujy forcediffimflux",),
    (
        _ZTF_FORCED,
        Measure("mag", "magpsf_corr", "sigmapsf_corr_ext sigmapsf_corr", bad=_UNCORRECTED, otherwise=_ZTF_DETECTED),
        Measure("mag", "mag_corr", "e_mag_corr_ext e_mag_corr", bad=_UNCORRECTED, otherwise=_ALERCE),
        Measure("flux", "forced_ujy", "forced_ujy_error", is_difference=True, unit="uJy", otherwise=_LASAIR),
        _ZTF_DETECTED,
        _ALERCE,
        _LASAIR,
    ),
    {"sign": "unforced_mag_status", "field": "field rfid", "ref_id": ""},  # few rows name their reference image
    bad=(Rule("tag", among=("badquality", "upperlim")), Rule("nbad procstatus")),  # as in packets
    survey="ztf",
    band_codes=_ZTF_BANDS,
    reference=("magnr", "distnr"),
    has_visits=True,
)
_ZTF_SERVICE = Archive(
    "ZTF forced photometry",
    ("zpdiff",),
    (_ZTF_FORCED,),
    bad=(Rule("infobitssci", above=2**25 - 1), Rule("scisigpix", above=25), Rule("sciinpseeing seeing", above=4)),
    survey="ztf",
    band_codes=_ZTF_BANDS,
    reference=("nearestrefmag", "dnearestrefsrc"),
)
_ZTF_RELEASE = Archive(  # an id stands for one source in one band and field
    "ZTF light curves",
    ("catflags ztf_oid",),
    columns={"field": "ztf_oid oid objectid"},
    survey="ztf",
    band_codes=_ZTF_BANDS,
)

_BABAMUL = Archive(  # as io/alerts/babamul.py has it. Its history has no reference flux, so the trigger's is not used.
    "Babamul",
    ("candid", "jd", "psfFlux"),
    (Measure("flux", "psfFlux", is_difference=True, inflated=(LEAST_SCALED_ERR, ZTF_SCALE)),),
    {"ref_flux": "", "ref_mag": ""},
    bad=(Rule("nbad"),),
    is_in_njy=True,
    has_visits=True,
)

# ATLAS: the forced-photometry server's description of its results.
_ATLAS = Archive(
    "ATLAS forced photometry",
    ("duJy dm", "uJy mag5sig apfit chi/N"),
    (
        Measure("flux", "uJy", "duJy", is_difference=True, unit="uJy"),
        Measure("mag", "m", "dm", is_difference=True, has_own_sign=True),
    ),
    {"band": "F", "seeing": "maj"},
    bad=(Rule("err"),),
    survey="atlas",
    new_templates_mjd=(58417, 58882),
)

_ASAS_SN = Archive(  # Sky Patrol 1 and 2. The flux is measured also where the magnitude is a limit.
    "ASAS-SN Sky Patrol",
    ("limit", "fwhm", "camera quality"),
    (Measure("flux", "flux", unit="mJy"),),
    {"band": "phot_filter", "ref_id": "camera", "depth_mag": "limit"},
    bad=(Rule("quality", among=("b", "bad")),),
    survey="asassn",
)

# Gaia: DR3's data model for epoch_photometry, and VizieR's names for it. Zero points: Riello et al. (2021).
_GAIA_FLUX = Measure("flux", "flux", zero_point={"G": 25.8010, "BP": 25.3540, "RP": 25.1040})
_GAIA = Archive(
    "Gaia epoch photometry",
    ("rejected_by_photometry rejected_by_variability transit_id g_transit_time bp_obs_time rp_obs_time TimeG",),
    (_GAIA_FLUX,),
    {"object_id": "source_id Source"},
    {
        "G": {
            "mjd": "g_transit_time TimeG", "flux": "g_transit_flux FG", "mag": "g_transit_mag Gmag",
            "flag": "variability_flag_g_reject GrVFlag",
        },
        **{
            band: {
                "mjd": f"{band}_obs_time Time{band}", "flux": f"{band}_flux F{band}", "mag": f"{band}_mag",
                "flag": f"variability_flag_{band}_reject {band}rVFlag",
            }
            for band in ("BP", "RP")
        },
    },
    bad=(Rule("rejected_by_photometry rejected_by_variability"),),
    survey="gaia",
    time_zero_jd=2_455_197.5,
)  # fmt: skip

_PAN_STARRS = Archive(  # MAST's Detection and ForcedWarpMeasurement tables
    "Pan-STARRS",
    ("psfQfPerfect FpsfQfPerfect detectID obsTime", "psfQfPerfect FpsfQfPerfect detectID filterID", "psfFlux FpsfFlux"),
    (Measure("flux", "psfFlux FpsfFlux", unit="Jy"),),
    {"seeing": "psfMajorFWHM"},
    bad=(Rule("psfQfPerfect FpsfQfPerfect", below=0.9),),  # the share of the image's weight on unmasked pixels
    survey="ps1",
    band_codes=dict(zip("12345", "grizy", strict=True)),
)

# MAST's light-curve files, and Lightkurve's exports of them. A FITS header's own time zero comes first.
_KEPLER = Archive(
    "Kepler",
    ("sap_quality",),
    (Measure("flux", "pdcsap_flux"),),
    {"field": "quarter campaign sector"},
    bad=(Rule("sap_quality quality"),),
    survey="kepler",
    band_codes={"": "Kp"},
    time_zero_jd=2_454_833,
    is_file_a_field=True,
)
_TESS = replace(
    _KEPLER,
    title="TESS",
    marks=("quality", "pdcsap_flux sap_flux cadenceno btjd"),
    survey="tess",
    band_codes={"": "T"},
    time_zero_jd=2_457_000,
)

_SNANA = Archive(  # each survey gives PHOTFLAG's bits meanings of its own
    "SNANA",
    ("fluxcal", "fluxcalerr"),
    (  # files without the card are from before it came, when the zero point was always 27.5
        Measure(
            "flux", "fluxcal", zero_point_column="ZP_FLUXCAL", zero_point=27.5,
            doubt="taken for total flux (else give --flux-kind difference)",
        ),
    ),
    {"seeing": "psf_sig1"},
    is_complete=False,
)  # fmt: skip

_ANTARES = Archive(  # ant_mag is the magnitude of a difference flux, without its sign
    "ANTARES",
    ("ant_mag ant_mag_corrected",),
    (Measure("mag", "ant_mag_corrected", "ant_magerr_corrected"), Measure("mag", "ant_mag", is_difference=True)),
    {"mjd": "ant_mjd", "band": "ant_passband"},
    is_complete=False,
)
_WISE = Archive(  # IRSA's tables of single exposures. A magnitude with no error is a limit.
    "WISE", ("w1mpro w2mpro", "qual_frame"), bad=(Rule("qual_frame", among=("0",)),), is_complete=False
)

# The first whose marks a table has is taken. Some are known in two ways.
ARCHIVES = (
    replace(_RUBIN_ALERTS, marks=("scienceFlux",)),
    _RELEASE,
    _RUBIN_ALERTS,
    _BABAMUL,
    _PAN_STARRS,
    _ZTF_SERVICE,
    replace(_ZTF_SERVICE, marks=("infobitssci", "forcediffimflux")),
    _ZTF_ALERTS,
    replace(_ZTF_ALERTS, marks=("magpsf", "fid candid")),
    replace(_ZTF_SERVICE, marks=("infobitssci",)),
    _RUBIN,
    _ZTF_RELEASE,
    _ATLAS,
    _ASAS_SN,
    _GAIA,
    replace(_GAIA, marks=("source_id", "time", "flux_over_error solution_id other_flags")),
    _KEPLER,
    _TESS,
    _SNANA,
    _ANTARES,
    _WISE,
)
UNKNOWN = Archive(
    "",
    (),
    (  # a magnitude beside one of these may be its own, and so of no use
        Measure("flux", "diff_flux flux_diff difference_flux", is_difference=True, doubt=_EITHER),
    ),
    is_complete=False,
)
# What these names mean wherever they stand, if they are the photometry that is used.
BY_NAME = (
    Measure("flux", "psfFlux psFlux psfDiffFlux forcediffimflux", is_difference=True, doubt=_EITHER),
    Measure("mag", "diff_mag mag_diff difference_mag", is_difference=True),
)
