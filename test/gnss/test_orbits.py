import gzip
import random
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from gnss_attitude.formats.log import Log
from gnss_attitude.gnss.orbits import MAX_AGE_S, Orbits
from gnss_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, satellite_id, satellite_name, system_of
from gnss_attitude.gnss.time import GpsTime

NOON = GpsTime.from_calendar(2020, 6, 25, 12)


@pytest.fixture(scope="module")
def day(data):
    return list(Log(data / "formats/fullday-nav-sp3/ESBC00DNK_R_20201770000_01D_MN.rnx.gz").records())


def first_of(day, system):
    return next(eph for eph in day if system_of(eph.satellite) == system and eph.health in (0, 1))


def known(orbits, eph, offset_s=0):
    return np.isfinite(orbits.states(np.array([eph.satellite]), eph.toe + offset_s).clock_s[0])


def sp3_epochs(path):
    for block in gzip.decompress(path.read_bytes()).decode().split("\n*")[1:]:
        date, *lines = block.splitlines()
        rows = {satellite_id(line[1], int(line[2:4])): line[4:60].split() for line in lines if line[0] == "P"}
        yield GpsTime.from_calendar(*map(int, date.split()[:5])), np.array([*rows]), np.array([*rows.values()], float)


def test_a_day_of_broadcast_orbits_agrees_with_the_precise_ones(data, day):
    orbits, errors = Orbits(day), defaultdict(list)
    delays = {eph.satellite: getattr(eph, "group_delay_s", 0.0) for eph in orbits.ephemerides()}
    for time, satellites, precise in sp3_epochs(
        data / "formats/fullday-nav-sp3/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"
    ):
        for satellite, row, position, velocity, clock_s, _ in zip(
            satellites, precise, *orbits.states(satellites, time), strict=True
        ):
            if np.isfinite(clock_s):  # SP3 clocks have neither relativity nor group delay
                system = system_of(satellite)
                relativity_s = 0 if system == "R" else -2 * position @ velocity / SPEED_OF_LIGHT_M_S**2
                clock_m = (clock_s - relativity_s + delays[satellite] - row[3] * 1e-6) * SPEED_OF_LIGHT_M_S
                errors[system].append((np.linalg.norm(position - row[:3] * 1e3), abs(clock_m)))
    for system, typical_m, worst_m, clock_m in ("G", 1.6, 30, 3), ("E", 1.2, 65, 3), ("R", 3.6, 25, 8):
        found = np.array(errors[system])
        print(system, len(found), "median", np.median(found, axis=0).round(2), "worst", found.max(axis=0).round(1))
        assert len(found) > 1000
        assert np.median(found[:, 0]) < typical_m
        assert (found.max(axis=0) < [worst_m, clock_m]).all()


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB")
def test_beidou_and_qzss_which_the_sp3_lacks_agree_with_rtklib(data, tmp_path):
    folder = data / "mosaic-1m"
    (tmp_path / "a.obs").write_bytes(
        b"\n>".join(gzip.decompress((folder / "base.obs.gz").read_bytes())[:50_000].split(b"\n>")[:2]) + b"\n"
    )
    (tmp_path / "a.nav").write_bytes(gzip.decompress((folder / "orbits.nav.gz").read_bytes()))
    (tmp_path / "a.conf").write_text("pos1-navsys=48\n")
    command = ["rnx2rtkp", "-k", "a.conf", "-p", "0", "-x", "4", "-o", "a.pos", "a.obs", "a.nav"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    orbits = Orbits(Log(tmp_path / "a.nav").records())
    delays = {eph.satellite: eph.group_delay_s for eph in orbits.ephemerides() if system_of(eph.satellite) in "CJ"}
    satellites, matched = np.array([*delays]), set()
    pattern = r"08:(\d\d):(\S+) sat= *\d+ rs= *(\S+) +(\S+) +(\S+) dts= *(\S+) var= *\S+ svh=0"
    for minute, second, *theirs, clock_ns in np.array(
        re.findall(pattern, (tmp_path / "a.pos.trace").read_text()), float
    ):
        states = orbits.states(satellites, GpsTime.from_calendar(2024, 6, 24, 8, int(minute), second))
        distance_m = np.linalg.norm(states.position_ecef_m - theirs, axis=1)
        row = np.nanargmin(distance_m)
        if distance_m[row] < 0.01:
            assert (states.clock_s[row] + delays[satellites[row]]) * 1e9 == pytest.approx(clock_ns, abs=0.01)
            matched.add(satellite_name(satellites[row]))
    assert matched >= {"C01", "C02", "C03", "C04", "C59", "C60", "C08", "C13", "C27", "C38", "J03", "J07"}


def test_velocity_and_drift_are_the_derivatives(day):
    orbits = Orbits(day)
    satellites = np.array(sorted({eph.satellite for eph in day}))
    before, now, after = (orbits.states(satellites, NOON + 100 + step) for step in (-0.05, 0, 0.05))
    valid = np.isfinite(now.clock_s)
    assert {system_of(s) for s in satellites[valid]} == set("GECJR")
    assert valid[satellites == satellite_id("C", 5)]
    assert np.nanmax(abs((after.position_ecef_m - before.position_ecef_m) / 0.1 - now.velocity_ecef_m_s)) < 1e-4
    assert np.nanmax(abs((after.clock_s - before.clock_s) / 0.1 - now.clock_drift)) < 1e-15


def test_results_depend_on_neither_the_order_of_adding_nor_of_asking(day):
    rng = random.Random(2)
    satellites = np.array(sorted({eph.satellite for eph in day}))
    used, fresh = Orbits(day), Orbits(rng.sample(day, len(day)))
    assert used.ephemerides() == fresh.ephemerides()
    time = NOON
    for _ in range(40):
        time += rng.choice([1e-9, -1e-9, 1e-9, 300, -900, 3600])
        alone = Orbits(fresh.around(time + rng.uniform(-100, 100)))
        np.testing.assert_array_equal(
            np.column_stack(used.states(satellites, time)), np.column_stack(alone.states(satellites, time))
        )
    assert 0 < len(alone.ephemerides()) < 2 * len(satellites)


@pytest.mark.parametrize("system", "GECJR")
def test_an_ephemeris_expires_on_both_sides(day, system):
    eph, age_s = first_of(day, system), MAX_AGE_S[system]
    orbits = Orbits([eph])
    assert [known(orbits, eph, s) for s in (-age_s - 1, -age_s, 0, age_s, age_s + 1)] == [0, 1, 1, 1, 0]
    orbits.prune(eph.toe + age_s)
    assert orbits.ephemerides() == [eph]
    orbits.prune(eph.toe + age_s + 1)
    assert not known(orbits, eph)


def test_no_older_ephemeris_stands_in_for_an_unhealthy_one(day):
    eph = first_of(day, "G")
    orbits = Orbits([eph])
    assert known(orbits, eph, 4000)
    assert orbits.add(replace(eph, toe=eph.toe + 7200, health=63))
    assert known(orbits, eph, 3000)
    assert not known(orbits, eph, 4000)
    assert orbits.add(replace(eph, health=1))
    assert not orbits.add(eph)
    assert not known(orbits, eph)


@pytest.mark.parametrize(("health", "usable"), [(0, True), (1, True), (16, True), (17, False), (63, False)])
def test_qzss_always_marks_one_of_its_two_l1_signals(day, health, usable):
    eph = replace(first_of(day, "J"), health=health)
    assert known(Orbits([eph]), eph) == usable


@pytest.mark.parametrize(
    ("system", "change"),
    [("G", {"sqrt_a": 0.0}), ("G", {"e": 1.2}), ("E", {"m0": np.nan}), ("C", {"af0": np.inf}), ("G", {"crs": 1e9}),
     ("G", {"toe": GpsTime(2**70)}), ("G", {"satellite": 0}), ("R", {"position_m": (0.0, 0.0, 0.0)}),
     ("R", {"velocity_m_s": (1e5, 0.0, 0.0)}), ("R", {"channel": 99})],
)  # fmt: skip
def test_implausible_records_are_rejected(day, system, change):
    orbits = Orbits()
    assert not orbits.add(replace(first_of(day, system), **change))
    assert orbits.revision == 0
    assert orbits.add(first_of(day, system))
    assert not orbits.add(first_of(day, system))
    assert orbits.revision == 1
