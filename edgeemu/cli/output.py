"""Where a command's results go."""

import os
import stat
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

from edgeemu.errors import InputError


def deliver(write: Callable[[BinaryIO], object], out: Path | None = None) -> None:
    """Has `write` fill a file, or else stdout. A reader that leaves early is no error."""
    from edgeemu.trace.export.text import write_file

    # A pipe, a device or a link such as /dev/stdout is written to, and never replaced.
    if out and (not os.path.lexists(out) or stat.S_ISREG(out.lstat().st_mode)):
        write_file(out, write)
        return
    try:
        with out.open("wb") if out else nullcontext(sys.stdout.buffer) as file:
            write(file)
            file.flush()
    except OSError as error:
        if not out:  # Python flushes stdout again as it exits, and would fail in the same way
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write {out or 'the output'}: {error.strerror}.") from None


def deliver_lines(lines: Iterable[str], out: Path | None = None) -> None:
    """As `deliver`, for lines of text."""
    encoding = "utf-8" if out else sys.stdout.encoding
    encoded = (f"{line}\n".encode(encoding, "backslashreplace") for line in lines)
    deliver(lambda file: file.writelines(encoded), out)
