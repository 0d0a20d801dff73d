"""Writing a file without harm to the inputs, or to an earlier output if the run fails."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TextIO

from gnss_attitude.errors import InputError


@contextmanager
def output_file(path: Path | str, inputs: Iterable[Path | str] = ()) -> Iterator[TextIO]:
    """A UTF-8 stream that takes the place of `path` only if the block succeeds. `-` is standard output."""
    if str(path) in ("-", "/dev/stdout"):
        yield sys.stdout
        return
    path = Path(path)
    refuse_overwriting(path, inputs)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name the file to write")
    special = path.exists() and not path.is_file()  # a pipe or a device must not be replaced
    try:
        with (
            nullcontext(path) if special else _replacing(path) as written,
            open(written, "w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
        ):
            yield stream
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # others may come from an input
            raise
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    target = path.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: cannot write: the file is read-only")
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        partial.touch(target.stat().st_mode & 0o777 if target.exists() else 0o666)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def refuse_overwriting(path: Path, inputs: Iterable[Path | str]) -> None:
    """Raises InputError if `path` is an input under any name, or a file of an input folder such as a bag."""
    if not path.exists():
        return
    for source in map(Path, filter(None, inputs)):
        if source.exists() and (path.samefile(source) or path.resolve().parent.samefile(source)):
            raise InputError(f"{path}: is also an input; choose another name for the output")
