"""ANTARES: tag the loci whose light curves show a self-lensing binary. See docs/brokers.md."""

from typing import ClassVar

from antares_devkit.models import BaseFilter, DevKitLocus

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.locus import packet_of
from broker_plugin.brokers.verdict import FIELDS
from broker_plugin.search.settings import Settings


class SelfLens(BaseFilter):
    """Finds the periodic flares of self-lensing supermassive black hole binaries (Park et al., arXiv:2512.08427)."""

    WATCH_LIST: str | None = None  # a results file of `selflens search`
    SETTINGS = Settings()

    TRIGGERING_SURVEY = "lsst"
    OUTPUT_LOCUS_TAGS: ClassVar = [
        {"name": "selflens_candidate", "description": "Has been a self-lensing candidate; see selflens_label"},
        {"name": "selflens_flare", "description": "Has brightened in a predicted window; see selflens_flare_mjd"},
        {"name": "selflens_watch", "description": "Has had one or two flares like a lens's; see selflens_is_watch"},
    ]
    OUTPUT_LOCUS_PROPERTIES: ClassVar = [
        {"name": f"selflens_{name}", "type": kind.__name__, "description": meaning}
        for name, (kind, meaning) in FIELDS.items()
        if name != "problem"
    ]

    def setup(self) -> None:
        self.adapter = Adapter(watch_list=self.WATCH_LIST, settings=self.SETTINGS)

    def _run(self, locus: DevKitLocus) -> None:
        verdict = self.adapter.judge(locus, packet_of)
        # A filter cannot take a tag off, so an object that has lapsed says so in its properties.
        was_tagged = "selflens_candidate" in locus.tags or "selflens_watch" in locus.tags
        if verdict.is_flagged or verdict.is_watch or (was_tagged and verdict.label == "none"):
            for name, value in verdict.fields("selflens_").items():
                if value is not None:
                    locus.set_property(name, min(value, 1e38) if isinstance(value, float) else value)  # float32
        if verdict.is_flagged:
            locus.tag("selflens_candidate")
        if verdict.label == "flare":
            locus.tag("selflens_flare")
        if verdict.is_watch:
            locus.tag("selflens_watch")
