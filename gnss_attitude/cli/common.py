"""What the commands share: arguments, progress and safe output."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gnss_attitude.errors import InputError
from gnss_attitude.extras import require
from gnss_attitude.output import output_file as output_file
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.rig_file import load_rig, parse_overrides

_BAR_DELAY_S = 0.5  # shorter runs neither show a bar nor pay for importing it
_BAR_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"


def add_rig_arguments(parser: argparse.ArgumentParser) -> None:
    """Gives `args.rig` and `args.parameters`, for `rig_from`."""
    parser.add_argument("rig", metavar="RIG", type=Path, help="the rig file, a ROS 2 parameter file")
    add_parameter_argument(parser)


def add_parameter_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-p", "--param", dest="parameters", metavar="NAME:=VALUE", action="append", default=[],
        help="override a parameter; may be repeated",
    )  # fmt: skip


def add_recording_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Gives `args.observations` and `args.nav`, both lists of paths."""
    parser.add_argument(
        "observations", metavar="OBS", type=Path, nargs="+" if required else "*", default=[],
        help="one file per antenna, in the order of antenna_names and in any format, or one bag",
    )  # fmt: skip
    parser.add_argument(
        "--nav", metavar="FILE", type=Path, action="append", default=[],
        help="broadcast orbits, if the observation files hold none; may be repeated",
    )  # fmt: skip


def rig_from(args: argparse.Namespace) -> Rig:
    return load_rig(args.rig, parse_overrides(args.parameters))


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. Long runs on a terminal show it as a bar."""
    due = time.monotonic() + _BAR_DELAY_S if sys.stderr.isatty() else float("inf")
    bar: Any = None

    def show(fraction: float) -> None:
        nonlocal bar, due
        if bar is not None:
            bar.update(min(fraction, 1.0) - bar.n)
        elif time.monotonic() >= due:
            try:
                tqdm = require("tqdm").tqdm
            except InputError as error:
                due = float("inf")
                print(f"no progress bar: {error}", file=sys.stderr)
            else:
                bar = stack.enter_context(
                    tqdm(desc=label, total=1.0, initial=min(fraction, 1.0), leave=False, bar_format=_BAR_FORMAT)
                )

    with ExitStack() as stack:
        yield show
