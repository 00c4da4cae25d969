"""`selflens compile`: compile the kernels ahead of time, for an image or a cluster."""

import argparse
from typing import NoReturn

from broker_plugin.errors import MachineError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Kernels are kept beside the source, or in the folder that NUMBA_CACHE_DIR names; later runs need the same "
        "value, and may have it read-only. They suit this kind of processor: another kind compiles its own."
    )


def run(args: argparse.Namespace) -> None:
    from broker_plugin import kernel_cache
    from broker_plugin.io.alerts.decoder import Decoder
    from broker_plugin.io.alerts.photometry import curve_from_alerts
    from broker_plugin.methods import search
    from broker_plugin.search.pipeline import warm_up
    from broker_plugin.simulate.draw import fiducial
    from broker_plugin.simulate.packets import packets

    kernel_cache.warn = _refuse
    warm_up()
    decoder = Decoder()
    alerts = [alert for packet in packets([fiducial(1, bands="gr")]) for alert in decoder.decode(packet.wire())]
    search(curve_from_alerts([alert for alert in alerts if alert is not None]))
    print(f"The kernels are compiled, under {' and '.join(sorted(map(str, kernel_cache.used_folders)))}.")


def _refuse(line: str) -> NoReturn:
    raise MachineError(line)
