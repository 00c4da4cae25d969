"""The one order in which the terminal, the report, the plan and a store list results."""

from broker_plugin.search.result import Result

CANDIDATE, WATCHED, SEARCHED, UNSEARCHED = range(4)


def merit(result: Result) -> tuple[int, float, float, str]:
    """A key to sort by. `catalog/ranking.py` gives the same order to a table's rows.

    Candidates come first, by false-alarm probability. The watch list follows by `p_binary`, which results from before
    0.3 lack: those go by `watch_score`, after any that have it. Then come the rest, by false-alarm probability.
    """
    name = str(result.object_id)
    if result.is_watch and not result.is_candidate:
        return WATCHED, 1.0 if result.p_binary is None else -result.p_binary, -(result.watch_score or 0), name
    kind = CANDIDATE if result.is_candidate else SEARCHED if result.status == "ok" else UNSEARCHED
    return kind, 1.0 if result.fap is None else result.fap, -(result.score or 0), name
