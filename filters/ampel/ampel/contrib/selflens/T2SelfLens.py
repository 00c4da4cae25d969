"""AMPEL: search each state of a stock for a self-lensing binary. See docs/brokers.md."""

from collections.abc import Iterable
from typing import Any

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.enum.DocumentCode import DocumentCode
from ampel.struct.UnitResult import UnitResult

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.io.records import result_fields
from broker_plugin.search.settings import Settings


class T2SelfLens(AbsStateT2Unit):
    """Finds the periodic flares of self-lensing supermassive black hole binaries (Park et al., arXiv:2512.08427)."""

    #: A results file of `selflens search`
    watch_list: str | None = None
    #: The search's settings, such as {"fap_level": 1.0e-5}
    settings: dict[str, Any] = {}  # noqa: RUF012 (AMPEL copies a unit's defaults)

    def post_init(self) -> None:
        self._adapter = Adapter(watch_list=self.watch_list, settings=Settings(**self.settings))

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UnitResult:
        verdict = self._adapter.judge(datapoints, lambda points: _packet(compound, list(points)))
        body = verdict.fields()
        if not (verdict.is_flagged or verdict.is_watch):
            return UnitResult(body=body, code=DocumentCode.ERROR if verdict.problem else None)
        tags = ["SELFLENS_CANDIDATE", "SELFLENS_FLARE"] if verdict.flare else ["SELFLENS_CANDIDATE"]
        tags = ["SELFLENS_WATCH"] if verdict.is_watch else tags
        return UnitResult(body=body | {"result": result_fields(verdict.result)}, tag=tags)


def _packet(compound: T1Document, points: list[DataPoint]) -> dict[str, Any]:
    detections, forced, objects = (
        [point["body"] for point in points if tag in point["tag"]] for tag in ("LSST_DP", "LSST_FP", "LSST_OBJ")
    )
    return {
        "diaObjectId": compound["stock"],
        "diaObject": max(objects, key=lambda body: body.get("nDiaSources") or 0, default=None),
        "diaSourcesList": detections,
        "diaForcedSourcesList": forced,
    }
