"""Reported slips against the lists of the two simulated recordings.

python benchmarks/slips.py [DATA_FOLDER]
"""

import csv
import sys
from pathlib import Path

from gnss_attitude import load_rig, solve

Slip = tuple[int, str, str, str]  # tenths of a second of the week, antenna, satellite, code


def compare(folder: Path) -> tuple[set[Slip], set[Slip]]:
    """The true slips and the reported ones. Each must match in epoch, antenna, satellite and code."""
    with open(folder / "slips.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    true = {(round(float(row["gps_tow_s"]) * 10), row["antenna"], row["satellite"], row["code"]) for row in rows}
    rig = load_rig(folder / "rig.yaml")
    solutions = solve(rig, [folder / f"{name}.obs.gz" for name in rig.antenna_names], folder / "orbits.nav.gz")
    return true, {(round(each.time.tow_s * 10), *slip) for each in solutions for slip in each.slips}


def main() -> None:
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared" / "data"
    print("| Recording | Slips | Found | False alarms |\n|---|---|---|---|")
    for name in ("sim-uav", "sim-canyon"):
        true, reported = compare(data / name)
        print(f"| {name} | {len(true)} | {len(true & reported)} | {len(reported - true)} |")


if __name__ == "__main__":
    main()
