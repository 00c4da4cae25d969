"""A few fixed mock quasars, whose scores tell whether the search or the simulator has changed."""

from broker_plugin.search.pipeline import search
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options


def probe_scores() -> dict[str, list[float]]:
    """They are short, and between them take the paths of a quiet quasar, a dirty one, a flarer and a binary."""
    mocks = [
        *(draw(1, index, "single", Options(field="wfd090", years=4.0)) for index in range(3)),
        *(draw(1, k, "single", Options(survey="ztf", years=3.0, conditions=k == 4)) for k in range(3, 6)),
        draw(1, 6, "blazar", Options(field="wfd036", years=4.0, magnitude=20.0)),
        fiducial(1, 7, bands="gr", relativistic=True, years=4.0),
    ]
    results = [search(mock.curve) for mock in mocks]
    return {name: [round(getattr(result, name), 3) for result in results] for name in ("first_pass_score", "score")}
