import numpy as np
import pytest

from gnss_attitude.gnss.atmosphere import troposphere_m
from gnss_attitude.gnss.geodesy import ecef, enu_from_ecef, geodetic


def test_the_axes_of_wgs84():
    assert ecef(0, np.pi / 2, 10) == pytest.approx([0, 6_378_147, 0], abs=1e-6)
    assert geodetic([0, 0, -6_356_752.3142]) == pytest.approx((-np.pi / 2, 0, 0), abs=1e-4)
    assert np.isfinite(geodetic(np.zeros(3))).all()


def test_round_trip_and_local_axes():
    for place in np.random.default_rng(1).uniform([-1.57, -3.14, -500], [1.57, 3.14, 50_000], (100, 3)):
        assert np.linalg.norm(ecef(*geodetic(ecef(*place))) - ecef(*place)) < 1e-6
        steps = np.array([ecef(*(place + step)) - ecef(*place) for step in ([0, 1e-6, 0], [1e-6, 0, 0], [0, 0, 1])])
        assert enu_from_ecef(*place[:2]) == pytest.approx(steps / np.linalg.norm(steps, axis=1)[:, None], abs=1e-5)


def test_troposphere_grows_towards_the_horizon_and_thins_with_height():
    zenith, low, horizon = troposphere_m(0.0, np.radians([90, 10, 0]))
    assert zenith == pytest.approx(2.4, abs=0.05)
    assert low == pytest.approx(13.4, abs=0.3)
    assert low < horizon < 100
    assert troposphere_m(5500.0, np.radians([90]))[0] == pytest.approx(2.3 / 2, abs=0.1)  # half the air lies below
