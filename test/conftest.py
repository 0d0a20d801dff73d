import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small: threads only cost time

SHARED_DATA = Path(os.environ.get("GNSS_ATTITUDE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")


@pytest.fixture(scope="session")
def data():
    """The folder of recordings. They belong to others, so they are read in place and never committed."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"no recordings in {SHARED_DATA}")
    return SHARED_DATA


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI, a test that needs ROS or the recordings fails where it would have been skipped."""
    report = (yield).get_result()
    needed = "data" in getattr(item, "fixturenames", ()) or item.path.parent.name == "ros"
    if report.skipped and needed and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[2]}"
