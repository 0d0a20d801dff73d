"""Where the files that ship beside the code are: msg/, config/, urdf/ and launch/."""

from functools import cache
from pathlib import Path


@cache
def share_directory() -> Path:
    """The root of a checkout, or else share/gnss_attitude of whichever prefix pip or colcon installed to."""
    package = Path(__file__).resolve().parent
    for folder in (package.parent, *(prefix / "share" / package.name for prefix in package.parents)):
        if (folder / "msg" / "Observations.msg").is_file():
            return folder
    raise FileNotFoundError(f"share/{package.name} is missing from the installation at {package}")
