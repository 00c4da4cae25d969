"""Pitt-Google: callbacks for a Pub/Sub consumer of Rubin alerts. See docs/brokers.md."""

import logging
from pathlib import Path

import pittgoogle
from google.api_core.exceptions import GoogleAPIError

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.search.settings import Settings

_DEFAULTS = Settings()
_SEARCHES_PER_BATCH = 100
_log = logging.getLogger("selflens.pittgoogle")


class SelfLens:
    """Keeps each alert's photometry in `store`, and publishes candidate alerts to `topic` as JSON."""

    def __init__(self, store: str | Path, topic: pittgoogle.Topic, settings: Settings = _DEFAULTS) -> None:
        self.adapter, self.topic = Adapter(store=store, settings=settings), topic

    def msg_callback(self, alert: pittgoogle.Alert) -> pittgoogle.pubsub.Response:
        # The bytes, where there are any: `alert.dict` would decode the stamps too.
        verdict = self.adapter.judge(alert, lambda alert: alert.dict if alert.msg is None else alert.msg.data)
        # A bad packet is in the store by now. Refused, it would come back for ever.
        return pittgoogle.pubsub.Response(ack=verdict.label != "store_error", result=verdict)

    def batch_callback(self, verdicts: list) -> None:
        """Candidate alerts wait in the store until Pub/Sub has taken them."""
        self.adapter.catch_up(_SEARCHES_PER_BATCH)
        for message in self.adapter.store.unsent():
            attributes = {"kind": message["kind"], "diaObjectId": str(message["object_id"])}
            try:
                self.topic.publish(pittgoogle.Alert.from_dict(message, attributes, "default"))
            except GoogleAPIError as error:
                _log.warning("%s: publishing failed, and will be tried again: %s", self.topic.name, error)
                return
            self.adapter.store.mark_sent(message["message_id"])
