"""`selflens compile`: compile the kernels ahead of time, for an image or a cluster."""

import argparse
import os
from pathlib import Path

from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Kernels are kept beside the source, or in the folder that NUMBA_CACHE_DIR names; later runs need the same "
        "value. They suit this kind of processor: another kind compiles its own."
    )


def run(args: argparse.Namespace) -> None:
    from broker_plugin.io.alerts import walk
    from broker_plugin.io.alerts.decoder import Decoder
    from broker_plugin.io.alerts.photometry import curve_from_alerts
    from broker_plugin.search.pipeline import search, warm_up
    from broker_plugin.simulate.draw import fiducial
    from broker_plugin.simulate.packets import packets

    # Numba turns to another folder without a word, which an image or another node would not have.
    folder, asked = Path(walk.walk.stats.cache_path or "").parent, os.environ.get("NUMBA_CACHE_DIR")
    if walk.walk.stats.cache_path is None or (asked and folder.resolve() != Path(asked).resolve()):
        raise InputError(f"kernels cannot be kept in {asked or 'any folder'}; set NUMBA_CACHE_DIR to a writable one")
    warm_up()
    decoder = Decoder()
    alerts = [alert for packet in packets([fiducial(1, bands="gr")]) for alert in decoder.decode(packet.wire())]
    search(curve_from_alerts([alert for alert in alerts if alert is not None]))
    print(f"The kernels are compiled, under {folder if asked else folder.parent.parent}.")
