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
    """Keeps each alert's photometry in `store`, and publishes candidate alerts to `topic` as JSON.

    Watch alerts go to `watch_topic`, if there is one.
    """

    def __init__(
        self,
        store: str | Path,
        topic: pittgoogle.Topic,
        settings: Settings = _DEFAULTS,
        watch_topic: pittgoogle.Topic | None = None,
    ) -> None:
        self.adapter = Adapter(store=store, settings=settings, watch_alerts=watch_topic is not None)
        self.topic, self.watch_topic = topic, watch_topic

    def msg_callback(self, alert: pittgoogle.Alert) -> pittgoogle.pubsub.Response:
        # The bytes, where there are any: `alert.dict` would decode the stamps too.
        verdict = self.adapter.judge(alert, lambda alert: alert.dict if alert.msg is None else alert.msg.data)
        # A bad packet is in the store by now. Refused, it would come back for ever.
        return pittgoogle.pubsub.Response(ack=verdict.label != "store_error", result=verdict)

    def batch_callback(self, verdicts: list) -> None:
        """Candidate alerts wait in the store until Pub/Sub has taken them."""
        self.adapter.catch_up(_SEARCHES_PER_BATCH)
        self._publish(self.adapter.store.unsent(), self.topic)
        if self.watch_topic is not None:
            self._publish(self.adapter.store.unsent(watch=True), self.watch_topic)

    def _publish(self, messages: list[dict], topic: pittgoogle.Topic) -> None:
        for message in messages:
            attributes = {"kind": message["kind"], "diaObjectId": str(message["object_id"])}
            try:
                topic.publish(pittgoogle.Alert.from_dict(message, attributes, "default"))
            except GoogleAPIError as error:
                _log.warning("%s: publishing failed, and will be tried again: %s", topic.name, error)
                return
            self.adapter.store.mark_sent(message["message_id"])
