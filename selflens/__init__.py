"""Find self-lensing black hole binaries in quasar light curves.

Times are MJD, periods are observed days, angles are degrees, fluxes are nJy, and masses are log10 of solar masses.
Every name here keeps working in later releases; `broker_plugin` is the implementation.

>>> import selflens
>>> mock = selflens.fiducial(seed=1)  # the binary of Park et al., whose period is a year
>>> found = selflens.search_object(mock.curve, selflens.Settings(min_period_days=100))
>>> found.is_candidate, round(found.period_days)
(True, 365)
"""

from broker_plugin.api import Finding, fetch_photometry, read_curves, search_object, search_table
from broker_plugin.api.checking import check, check_object
from broker_plugin.api.following import fit_curve, mark, plan, read_marks
from broker_plugin.api.measuring import calibrate, inject
from broker_plugin.api.stores import read_store
from broker_plugin.api.weighing import weigh
from broker_plugin.brokers.adapter import Adapter
from broker_plugin.errors import InputError
from broker_plugin.followup.options import FitOptions
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.population import Population
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import curves_table
from broker_plugin.simulate.variability import Noise
from broker_plugin.version import __version__

__all__ = [
    "Adapter", "Binary", "Finding", "FitOptions", "InputError", "LightCurve", "Noise", "Options", "Population",
    "Result", "Settings", "__version__", "brightening_mag", "calibrate", "check", "check_object", "curves_table",
    "draw", "fetch_photometry", "fiducial", "fit_curve", "inject", "mark", "plan", "read_curves", "read_marks",
    "read_store", "search_object", "search_table", "weigh",
]  # fmt: skip
