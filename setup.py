"""For pip, which also builds the messages if there is a ROS to build them for. colcon uses CMakeLists.txt alone."""

import os
import shutil
import subprocess
import sys
import zlib
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

NAME = "gnss_attitude"


def ros_prefixes() -> list[str]:
    """The environment itself if the ROS wheels are in it, else a sourced ROS, else none."""
    for prefixes in ([sys.prefix], [path for path in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if path]):
        if any(Path(prefix, "share", "rosidl_default_generators").is_dir() for prefix in prefixes):
            return prefixes
    return []


def build_with_cmake(build: Path, prefixes: list[str]) -> Path:
    """Returns the prefix that it has installed to."""
    stage = build / "stage"
    shutil.rmtree(stage, ignore_errors=True)
    # Out of pip's build isolation, which has replaced PYTHONPATH: generate against the ROS that will run the result.
    python = f"python3.{sys.version_info.minor}"
    folders = [f"lib/{python}/site-packages", f"local/lib/{python}/dist-packages"]
    environment = os.environ | {
        "AMENT_PREFIX_PATH": ":".join(prefixes),
        "PYTHONPATH": ":".join(f"{prefix}/{folder}" for prefix in prefixes for folder in folders),
        "PATH": f"{Path(sys.executable).parent}:{os.environ.get('PATH', os.defpath)}",
    }
    options = {
        "CMAKE_PREFIX_PATH": ";".join(prefixes),
        "CMAKE_INSTALL_PREFIX": stage,
        "CMAKE_BUILD_TYPE": "Release",
        "Python3_EXECUTABLE": sys.executable,
        "BUILD_TESTING": "OFF",
    }
    for arguments in (
        ["-S", ".", "-B", build, *(f"-D{name}={value}" for name, value in options.items())],
        ["--build", build, "--parallel", min(os.cpu_count() or 1, 4)],
        ["--install", build],
    ):
        subprocess.run(["cmake", *map(str, arguments)], check=True, env=environment)
    return stage


class BuildWithMessages(build_py):
    def run(self) -> None:
        shutil.rmtree(self.build_lib, ignore_errors=True)  # or files deleted since the last build would ship
        super().run()
        if not (prefixes := ros_prefixes()):
            return
        # CMake's cache holds paths of the environment, so each has a folder of its own.
        folder = f"{zlib.crc32(repr([sys.prefix, prefixes]).encode()):x}"
        try:
            stage = build_with_cmake(Path(self.get_finalized_command("build").build_temp, folder).resolve(), prefixes)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = f"the ROS messages could not be built; they need cmake, g++ and Python's headers: {error}"
            if prefixes == [sys.prefix]:
                sys.exit(cause)
            self.warn(cause)  # a ROS that merely happens to be sourced must not keep the offline tools away
            return
        package, target = next(stage.glob(f"**/*-packages/{NAME}")), Path(self.build_lib, NAME)
        shutil.copytree(package / "msg", target / "msg", ignore=shutil.ignore_patterns("*.c", "__pycache__"))
        for library in package.glob("*.so"):
            shutil.copy(library, target)
        self.distribution.data_files.append(("lib", [os.path.relpath(path) for path in stage.glob("lib/*.so")]))


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return bool(ros_prefixes())


setup(
    version=ElementTree.parse("package.xml").findtext("version"),
    cmdclass={"build_py": BuildWithMessages},
    distclass=PlatformDistribution,
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"lib/{NAME}", glob("scripts/*")),
        *((f"share/{NAME}/{folder}", glob(f"{folder}/*.*")) for folder in ("launch", "config", "msg", "urdf")),
    ],
)
