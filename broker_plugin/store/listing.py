"""A store's candidates and watched objects in brief, for `selflens status`."""

from typing import Any

from broker_plugin.io.marks import standing
from broker_plugin.search.coming import next_flare
from broker_plugin.search.result import Result
from broker_plugin.store import marks
from broker_plugin.store.store import Store


def followed_objects(store: Store) -> dict[str, list[dict[str, Any]]]:
    """Plain data, best first. The next flare is the first after the store's newest alert."""
    now_mjd = store.db.value("SELECT max(alert_mjd) FROM objects") or 0.0
    marked = standing(marks.every(store.db))

    def brief(result: Result) -> dict[str, Any]:
        flare, mark = next_flare(result, now_mjd), marked.get(str(result.object_id))
        return {
            "object_id": str(result.object_id),  # as text, since many readers pass JSON's numbers through a float
            **{name: getattr(result, name) for name in ("ra", "dec", "p_binary", "fap")},
            "period_days": flare.period_days if flare else None if result.is_watch else result.period_days,
            "next_flare_mjd": flare and flare.mjd,
            "mark": mark and mark.mark,
            "comment": mark and mark.comment,
        }

    return {"candidate_list": list(map(brief, store.candidates())), "watch_list": list(map(brief, store.watched()))}
