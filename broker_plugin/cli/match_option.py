"""The flag that joins surveys, shared by the commands that must see the same light curves."""

import argparse


def add_match_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--match-radius-arcsec", type=float, metavar="R", help="join the later inputs to the first by position"
    )
