"""All that differs between POSIX and Windows. Nothing heavy is imported here."""

import errno
import glob
import mmap
import os
import re
import signal
import stat
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, Any

WINDOWS = sys.platform == "win32"

# ENOTSUP differs from EOPNOTSUPP on macOS, and Linux's NFS client lets its own number for it out.
_KERNEL_ENOTSUPP = 524
_NO_LOCKS = {
    *(errno.ENOLCK, errno.ENOSYS, errno.EINVAL),
    *(errno.ENOTSUP, errno.EOPNOTSUPP, _KERNEL_ENOTSUPP),
}
_SHARING_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)  # Seconds.
_WINDOWS_NAME_LENGTH = 255  # In UTF-16 units.
# Letters that it forbids, what it would drop from a name's end, and the start of a device's name.
UNFIT_FOR_WINDOWS = re.compile(
    r'[<>:"\\|?*\x00-\x1f]|[ .](?=/|\Z)'
    r"|(?<![^/])(?=(?P<device>CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *([./]|\Z)).",
    re.IGNORECASE,
)


def slashed(path: str | os.PathLike[str]) -> str:
    """A path with `/` between its parts, which every system takes: `C:/a`, `//host/share/a`."""
    return os.fspath(path).replace(os.sep, "/")


def name_refusal(folder: str, name: str) -> str | None:
    """Why a file of this name cannot be made in `folder`, which exists."""
    if sys.platform == "win32":
        return windows_name_refusal(name)
    too_long = len(os.fsencode(name)) > os.pathconf(folder, "PC_NAME_MAX")
    return "the name is too long" if too_long else None


def windows_name_refusal(name: str) -> str | None:
    """Windows would refuse such a name, or worse, write to a device or a hidden stream."""
    if found := UNFIT_FOR_WINDOWS.search(name):
        if found["device"]:
            return f"Windows reserves the name {found['device'].upper()}"
        return f"Windows allows no {found[0]!r} {'to end' if found[0] in ' .' else 'in'} a name"
    too_long = len(name.encode("utf-16-le", "surrogatepass")) > 2 * _WINDOWS_NAME_LENGTH
    return "the name is too long" if too_long else None


def expand_wildcards(paths: Iterable[str]) -> list[str]:
    """What a POSIX shell has done already. As in Windows's own programs, `[` is a plain letter."""
    expanded = []
    for path in paths:
        is_pattern = WINDOWS and "://" not in path and re.search(r"[*?]", path)
        expanded += (is_pattern and sorted(glob.glob(path.replace("[", "[[]")))) or [path]
    return expanded


def replace(source: str | os.PathLike[str], target: str | os.PathLike[str]) -> None:
    """`os.replace`. Windows refuses while a reader, such as a virus scanner, has either open."""
    for pause in _SHARING_PAUSES if WINDOWS else ():
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def flush(path: str | os.PathLike[str]) -> None:
    """Wait until a file is on the disk. Windows does that only for one that is open to write."""
    descriptor = os.open(path, os.O_RDWR if WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def open_to_update(path: str) -> IO[bytes]:
    """To write anywhere in a file, which is made if it is missing and never emptied."""
    return open(path, "wb", opener=lambda name, flags: os.open(name, flags & ~os.O_TRUNC, 0o666))


def mapped(file: IO[bytes]) -> mmap.mmap | None:
    """None for an empty file or an uncached mount; and on Windows, where it would pin the file."""
    if not WINDOWS:
        with suppress(OSError, ValueError):
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return None


def is_link(status: os.stat_result) -> bool:
    """Of `os.lstat`'s result. Windows's junctions count."""
    if sys.platform == "win32" and status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT:
        return True
    return stat.S_ISLNK(status.st_mode)


def try_lock(file: IO[bytes]) -> bool | None:
    """Take the kernel's lock on a file that is open to write, until it closes or the process dies.

    False if another holds it, and None where the file system has no locks.
    """
    from filelock import lock_descriptor

    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return None
        raise


def user_id() -> str:
    """Tells apart the users of one temporary folder. On Windows each has their own."""
    return "" if sys.platform == "win32" else str(os.getuid())


def kill(process: int) -> None:
    """End a process at once. It may have ended already."""
    with suppress(OSError):
        os.kill(process, signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)


def detached(inherits: Iterable[IO[bytes]] = ()) -> dict[str, Any]:
    """`Popen`'s keywords for a child that Ctrl-C does not reach, and that holds `inherits` open."""
    if sys.platform == "win32":
        import msvcrt
        import subprocess

        handles = [msvcrt.get_osfhandle(each.fileno()) for each in inherits]
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        return {
            "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW,
            "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles}),
        }
    return {"start_new_session": True, "pass_fds": [each.fileno() for each in inherits]}


def private_stdio() -> tuple[IO[bytes], IO[bytes]]:
    """Take standard input and output away from libraries, which get nothing and standard error.

    On Windows, loading NumPy hangs for as long as another thread waits on standard input itself.
    """
    taken = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return taken


def call_glibc(function: str, *arguments: int) -> None:
    """Nothing happens with another C library."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(None), function)(*arguments)
