"""Work out, from a table's headings, where its photometry is."""

from dataclasses import dataclass, replace

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.archives import ALERT_LISTS, ARCHIVES, BY_NAME, UNKNOWN
from broker_plugin.io.tables.columns.description import Archive, Measure, Rule
from broker_plugin.io.tables.columns.names import SPELLINGS, key, keys
from broker_plugin.io.tables.columns.roles import Headings, Roles, add_loose_roles, find_error, find_roles, wide_roles
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.io.tables.options import ReadOptions

_VISIT_ROLES = {
    "visit": "visit",  # not ccdVisitId, which is -1 in all of ELAsTiCC's detections
    "processed": "timeProcessedMjdTai",
    "withdrawn": "timeWithdrawnMjdTai",
    "forced_id": "diaForcedSourceId",
}
_SURE_IDS = SPELLINGS["object_id"][:4]  # any other, inside a nest, numbers the epochs
_OTHER = {"mag": "flux", "flux": "mag"}


@dataclass(frozen=True)
class Part:
    """One set of columns that holds epochs. A wide table has one for each band, and an alert one for each list.

    Beside the user's roles, `roles` has the columns that the archive's description calls for.
    """

    roles: Roles
    archive: Archive
    measure: Measure
    otherwise: "Part | None" = None  # for the rows that lack its photometry
    spare: "Part | None" = None  # fluxes, for the objects whose magnitudes will not do
    band: str = ""
    nest: str | None = None
    in_alert: bool = False

    @property
    def paths(self) -> set[ColumnPath]:
        return set(self.roles.values()).union(*(part.paths for part in (self.otherwise, self.spare) if part))

    def without(self, role: str) -> "Part":
        return replace(self, roles=_without(self.roles, role))

    def dropping(self, path: ColumnPath, among: tuple[str, ...] = ()) -> "Part":
        """Without the rows that have one of these values in this column, or with no values, in which it is set."""
        archive = replace(self.archive, bad=(*self.archive.bad, Rule(key(path[-1]) or "#", among=among)))
        return replace(self, roles=self.roles | {f"if {key(path[-1])}": path}, archive=archive)


def find_parts(source: Source, options: ReadOptions) -> list[Part]:
    outer, nests = source.outer, source.nests
    chosen = {text.partition(".")[0] for text in options.columns.values() if "." in text} & nests.keys()
    for lists in () if chosen else ALERT_LISTS:
        if any(name in nests for name in lists) and any(name in source.schema.names for name in lists[1:]):
            return _alert_parts(source, [name for name in lists if name in nests], options)
    found, refusal = {}, None
    for name in chosen or nests:
        try:
            parts = _parts(Headings(outer, nests[name]), source, options, name)
        except InputError as error:
            refusal = refusal if refusal and not Headings(nests[name]).find(*SPELLINGS["mjd"]) else error
            continue
        if parts[0].roles["mjd"] in nests[name].values():
            found[name] = parts
    if not found:
        try:
            return _parts(Headings(outer), source, options, None)
        except InputError as error:
            raise refusal or error from None
    best = [name for name in found if "forced" in name.lower()] or list(found)
    if len(best) > 1:
        example = ".".join(found[best[0]][0].roles["mjd"])
        raise InputError(f"has light curves in {' and '.join(best)}; choose one, as in --columns mjd={example}")
    return found[best[0]]


def _alert_parts(source: Source, lists: list[str], options: ReadOptions) -> list[Part]:
    outer, nests = source.outer, source.nests
    parts, refusal = [], None
    for name in lists:
        try:
            parts += _parts(Headings(outer, nests[name]), source, options, name)
        except InputError as error:  # a list of upper limits alone has no photometry
            if Headings(nests[name]).find(*SPELLINGS["mag"], *SPELLINGS["flux"]):
                raise
            refusal = error
    if refusal and not parts:
        raise refusal
    if "object_id" not in options.columns:
        # Fink's outer copy of the id can have been through a float, so a record's comes first.
        records = [nests[name] for name in (lists[0], "diaObject") if source.is_record(name)]
        if shared := next(filter(None, (Headings(own).find(*_SURE_IDS) for own in (*records, outer))), None):
            parts = [replace(part, roles=part.roles | {"object_id": shared}) for part in parts]
        elif not all("object_id" in part.roles for part in parts):
            parts = [part.without("object_id") for part in parts]
    return [replace(part, in_alert=True) for part in parts]


def _parts(headings: Headings, source: Source, options: ReadOptions, nest: str | None) -> list[Part]:
    archive = next((own for own in ARCHIVES if all(headings.find(*keys(mark)) for mark in own.marks)), UNKNOWN)
    given, bad_values = dict(options.columns), ""
    if "=" in given.get("flag", ""):
        given["flag"], _, bad_values = given["flag"].partition("=")
    usable = (own for own in archive.measures if own.role not in given and _is_there(headings, own))
    measure = None if given.get("mag") or given.get("flux") else next(usable, None)
    preset = archive.columns | ({measure.role: measure.value, _OTHER[measure.role]: ""} if measure else {})
    roles = find_roles(headings, {role: "" for role in preset if not preset[role]} | given, preset)
    inner_id = "object_id" not in given and roles.get("object_id") in headings.inner.values()
    if inner_id and key(roles["object_id"][-1]) not in _SURE_IDS:
        del roles["object_id"]
    if "field" not in given and (field := _free_field(headings, archive, roles)):
        roles["field"] = field
    if not archive.has_visits:
        add_loose_roles(headings, roles, set(given))
    _add_clock(headings, roles, options)
    bands = _archives_bands(headings, archive, roles) or wide_roles(headings, roles, source) or {"": roles}
    for own in bands.values():
        _check_complete(headings, own, source)
    parts = [replace(_part(headings, own, archive, options), band=band, nest=nest) for band, own in bands.items()]
    among = tuple(filter(None, bad_values.lower().split("/")))
    return [part.dropping(part.roles["flag"], among) if "flag" in part.roles else part for part in parts]


def _is_there(headings: Headings, measure: Measure) -> bool:
    return all(headings.find(*keys(text)) for text in (measure.value, measure.needs) if text)


def _free_field(headings: Headings, archive: Archive, roles: Roles) -> ColumnPath | None:
    """An archive's id for one field's rows is a field only if something else names the objects."""
    found = (headings.find(name) for name in keys(archive.columns.get("field", "camera")))
    return next((path for path in found if path and path not in roles.values()), None)


def _archives_bands(headings: Headings, archive: Archive, roles: Roles) -> dict[str, Roles]:
    bands = {}
    for band, columns in () if roles.keys() & {"mag", "flux"} else archive.columns_of_band.items():
        own = {role: path for role, text in columns.items() if (path := headings.find(*keys(text)))}
        if "flux" in own and (err := find_error(headings, own["flux"], "flux")):
            own["flux_err"] = err
            own.pop("mag", None)
        if "mjd" in own and own.keys() & {"mag", "flux"}:
            bands[band] = roles | own
    return bands


def _check_complete(headings: Headings, roles: Roles, source: Source) -> None:
    lacking = "times" if "mjd" not in roles else "" if roles.keys() & {"mag", "flux"} else "magnitudes or fluxes"
    if lacking and headings.find("status") and headings.find("iscandidate"):
        raise InputError("holds a search's results, not light curves; give it to selflens report")
    if lacking and not source.has_header:
        raise InputError(
            "has no header that fits its columns; name them in order, as in --columns mjd,mag,mag_err "
            "(and if each file is one band of an object, add --one-object NAME: the band is read from the file name)"
        )
    if lacking:
        cure = "mjd=NAME" if lacking == "times" else "mag=NAME,mag_err=NAME (or flux and flux_err)"
        raise InputError(f"no column of {lacking} among {headings}; name it with --columns {cure}")


def _add_clock(headings: Headings, roles: Roles, options: ReadOptions) -> None:
    """The time of day, where it has a column beside the date's."""
    if "mjd" in roles and key(roles["mjd"][-1]) in ("time", "date", "utdate", "obsdate", "dateobs"):
        date, clock = headings.find("date", "utdate", "obsdate", "dateobs"), headings.find("time", "ut", "timeobs")
        if date and clock and "mjd" not in options.columns:
            roles["mjd"], roles["clock"] = date, clock


def _part(headings: Headings, roles: Roles, archive: Archive, options: ReadOptions) -> Part:
    """What the chosen columns mean, and the other columns that this calls for."""
    roles, spare = dict(roles), None
    if "mag" in roles and "flux" in roles:
        is_about_flux = roles.keys() & {"ref_flux", "is_difference"}
        if "flux_err" in roles and not is_about_flux:
            spare = _part(headings, _without(roles, "mag"), archive, options)
        roles = _without(roles, "mag" if is_about_flux else "flux")
    role = "mag" if "mag" in roles else "flux"
    measure = _meaning(headings, archive, role, key(roles[role][-1]))
    if options.columns.get(role):  # the user's choice is used as it is
        measure = replace(measure, direct="", otherwise=None)
    if measure.err and f"{role}_err" not in options.columns and (err := headings.find(*keys(measure.err))):
        roles[f"{role}_err"] = err
    measure = _settled(measure, roles, archive, options)

    wanted = {f"if {name}": name for rule in (*archive.bad, *measure.bad) for name in keys(rule.columns)}
    wanted |= _VISIT_ROLES if archive.has_visits else {}
    if measure.is_difference and "ref_flux" not in options.columns:
        wanted |= dict(zip(("ref_mag", "ref_arcsec"), archive.reference, strict=True))
    if measure.zero_point_column and "zero_point" not in options.columns:
        if measure.zero_point:  # SNANA's own column of zero points is that of the raw image
            roles.pop("zero_point", None)
        wanted["zero_point"] = measure.zero_point_column
    if measure.direct and options.flux_kind != "difference" and "ref_flux" not in roles:
        wanted |= {"direct": measure.direct, "template": "templateFlux"}
    roles |= {role: path for role, text in wanted.items() if (path := headings.find(*keys(text)))}
    if "direct" in roles and (err := find_error(headings, roles["direct"])):
        roles["direct_err"] = err
    return Part(roles, archive, measure, _otherwise(headings, roles, archive, measure, options), spare)


def _without(roles: Roles, role: str) -> Roles:
    return {name: path for name, path in roles.items() if name not in (role, f"{role}_err")}


def _meaning(headings: Headings, archive: Archive, role: str, name: str) -> Measure:
    known = [own for own in (*archive.measures, *BY_NAME) if own.role == role and _is_there(headings, own)]
    if found := next((own for own in known if name in keys(own.value)), None):
        return found
    of_bands = (keys(columns.get(role, "")) for columns in archive.columns_of_band.values())
    if archive.measures and archive.measures[0].role == role and any(name in own for own in of_bands):
        return archive.measures[0]
    return Measure(role, name)


def _settled(measure: Measure, roles: Roles, archive: Archive, options: ReadOptions) -> Measure:
    """Whether magnitudes are of a difference flux, and have its sign, is never guessed."""
    name, sign = roles[measure.role][-1].strip(), roles.get("sign")
    if options.columns.get("sign") or (options.flux_kind == "difference" and not measure.is_difference):
        return replace(measure, is_difference=True, has_own_sign=not sign, doubt="")
    if measure.role == "flux":
        roles.pop("sign", None)
        is_told = options.flux_kind or roles.keys() & {"ref_flux", "is_difference"}
        return replace(measure, doubt="") if is_told else measure
    if measure.is_difference and not (sign or measure.has_own_sign):
        if not options.flux_kind:
            raise InputError(
                f"{name} is the magnitude of a difference flux, and no column gives its sign; export isdiffpos and "
                "magnr too, or the fluxes (--flux-kind difference takes all for positive; total overrules this)"
            )
        return replace(measure, is_difference=options.flux_kind == "difference")
    if sign and not measure.is_difference:
        is_known_total = any(key(name) in keys(own.value) for own in archive.measures if not own.is_difference)
        if not is_known_total and not options.flux_kind:
            raise InputError(
                f"{name} stands beside {sign[-1].strip()}, so it may be the magnitude of a difference flux; "
                "give --flux-kind difference or total"
            )
        del roles["sign"]
    return measure


def _otherwise(
    headings: Headings, roles: Roles, archive: Archive, measure: Measure, options: ReadOptions
) -> Part | None:
    other = measure.otherwise
    sign = headings.find(*keys(archive.columns.get("sign", "")), *SPELLINGS["sign"])
    value = headings.find(*keys(other.value)) if other and _is_there(headings, other) else None
    if not (other and sign and value):
        return None
    own = _without(roles, measure.role) | {other.role: value, "sign": sign}
    if err := find_error(headings, value, other.role):
        own[f"{other.role}_err"] = err
    return _part(headings, own, archive, options)
