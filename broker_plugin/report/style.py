"""How the figures look. Bands differ in marker as well as colour, and the colours are Okabe and Ito's."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from broker_plugin.bands import filter_name

MODEL_COLOUR = "black"
GUIDE_COLOUR = "0.55"
ACCENT_COLOUR = "#0072B2"
WIDTH_INCHES = 9.0

_LOOKS = {
    "u": ("#56B4E9", "v"), "g": ("#009E73", "^"), "r": ("#D55E00", "o"),
    "i": ("#E69F00", "s"), "z": ("#CC79A7", "D"), "y": ("#0072B2", "P"),
}  # fmt: skip
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.1,
    "legend.markerscale": 1.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # ids and band labels are the user's text, whatever dollar signs they hold
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


def new_figure(**options: Any) -> Any:
    """A pyplot figure, which a notebook or `plt.show()` displays.

    Call it outside `house_style`: the first figure sets up a notebook's backend, and leaving the style would undo that.
    """
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_InlineFigure if "inline" in pyplot.get_backend() else Figure, **options)


def band_looks(labels: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """A colour and a marker for each filter among these band labels, bluest first."""
    names = {filter_name(label) for label in labels}
    looks = {name: look for name, look in _LOOKS.items() if name in names}
    spare = [look for name, look in reversed(_LOOKS.items()) if name not in names] or [("0.3", "*")]
    return looks | {name: spare[k % len(spare)] for k, name in enumerate(sorted(names - set(looks)))}


def filter_label(name: str) -> str:
    return name.upper() if name in ("b", "v") else shortened(name, 12) or "data"


def shortened(text: object, length: int = 60) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return printable if len(printable) <= length else printable[: length - 1] + "…"


class _InlineFigure(Figure):
    """A notebook would show a returned figure twice: as the cell's value, and again as an open pyplot figure."""

    def _ipython_display_(self) -> None:
        from IPython.display import publish_display_data
        from matplotlib import pyplot

        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        pyplot.close(self)
        publish_display_data({"image/png": image.getvalue(), "text/plain": repr(self)})
