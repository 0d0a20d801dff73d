"""Rebuilds the experiments of the source theses, and prints each published figure beside ours."""

import argparse
import importlib
import os
import time

EXPERIMENTS = ("herrero", "el_mowafy", "zemowski", "jurkowski", "seghizzi", "single_epoch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="NAME", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of trials")
    args = parser.parse_args()
    if unknown := set(args.names) - set(EXPERIMENTS):
        parser.error(f"no experiment {', '.join(sorted(unknown))}; there are {', '.join(EXPERIMENTS)}")
    if not 0 < args.scale <= 1000:
        parser.error("--scale must be above 0 and at most 1000")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads
    for name in args.names or EXPERIMENTS:
        start_s = time.process_time()
        importlib.import_module(f"thesis_{name}").run(args.scale)
        print(f"\n({time.process_time() - start_s:.0f} s of CPU)\n", flush=True)


if __name__ == "__main__":
    main()
