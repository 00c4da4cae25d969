"""A filter whose search is a script."""

import numpy as np
from stream.kit import packet, row

from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.search.result import Result
from broker_plugin.stream.filter import Filter

SINGLE = {"fap": 0.5}
BINARY = {
    "fap": 1e-6, "is_candidate": True, "period_days": 300.0, "period_err_days": 0.1,
    "next_flare_mjd": 61_200.0, "next_flare_err_days": 1.0, "flare_width_days": 4.0,
}  # fmt: skip
ONE_FLARE = {"fap": 0.3, "is_watch": True, "strongest_flare_width_days": 6.0}
TWO_FLARES = ONE_FLARE | {  # on days 100 and 300
    "watch_periods_days": (200.0, 100.0), "watch_period_probabilities": (0.6, 0.4),
    "watch_next_flares_mjd": (61_500.0, 61_400.0), "watch_next_flares_err_days": (2.0, 1.0),
}  # fmt: skip


class Scripted:
    def __init__(self, store, verdict, **options):
        self.verdict, self.searched = verdict, []
        self.filter = Filter(store, search=self.search, **options)

    def search(self, curve, settings):
        self.searched.append(curve)
        if isinstance(self.verdict, Exception):
            raise self.verdict
        known = {"status": "ok", "n_epochs": len(curve), "last_mjd": curve.mjd[-1]}
        return Result(object_id=curve.object_id, **known | self.verdict)

    def send(self, *rows, settle=False):
        return [message["kind"] for message in self.filter.process(alert(*rows), settle)]


def alert(*rows):
    return read_packet(packet(rows[-1], forced=rows[:-1]))


def quiet(days):
    return [row(day, 11_000 + 30 * np.sin(day)) for day in days]
