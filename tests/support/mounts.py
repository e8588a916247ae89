"""Real mounts that fail as users' do. They need Linux and the right to mount.

Each covers a folder that the test makes, is seen by every process, and is undone at the end.
"""

import os
import signal
import subprocess
from contextlib import contextmanager

from .servers import lacking, program, until


@contextmanager
def _mounted(place, *arguments):
    os.makedirs(place, exist_ok=True)
    done = subprocess.run([program("mount"), *arguments, place], capture_output=True, check=False)
    if done.returncode:
        lacking(f"needs the right to mount: {done.stderr.decode().strip()}")
    try:
        yield place
    finally:
        subprocess.run(["umount", "--lazy", place], check=True)


def small_disk(place, size):
    """`with small_disk(path, BYTES) as path`: another disk, which fills up."""
    return _mounted(place, "-t", "tmpfs", "-o", f"size={size}", "tmpfs")


def read_only_view(folder, place):
    """`with read_only_view(folder, path) as path`: the same files, which not even root changes."""
    return _mounted(place, "--bind", "-o", "ro", folder)


def seeing_read_only(folder):
    """Words to put before a command, so that it alone finds `folder` read-only."""
    if subprocess.run([program("unshare"), "-m", "true"], check=False).returncode:
        lacking("needs the right to mount")
    return ["unshare", "-m", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', str(folder)]


class FuseMount:
    """`with FuseMount(folder, path) as mount`: `folder` at `mount.path`, as over a network."""

    def __init__(self, folder, place):
        self._folder, self.path, self._server = folder, place, None

    def __enter__(self):
        os.makedirs(self.path, exist_ok=True)
        self.bring_back()
        return self

    def __exit__(self, *_):
        self.unmount()

    def freeze(self):
        """Whoever touches it waits, until `thaw` or `disconnect`."""
        self._server.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._server.send_signal(signal.SIGCONT)

    def disconnect(self):
        """Whoever touches it gets ENOTCONN."""
        self._server.kill()
        self._server.wait()

    def unmount(self):
        """An empty folder is left."""
        if self._server:
            self.disconnect()
            subprocess.run(["fusermount3", "-quz", self.path], check=False)
            self._server = None

    def bring_back(self):
        self.unmount()
        uncached = "attr_timeout=0,entry_timeout=0,negative_timeout=0"
        server = subprocess.Popen(
            [program("bindfs"), "-f", "-o", uncached, self._folder, self.path]
        )
        self._server = server
        until(lambda: os.path.ismount(self.path) or server.poll() is not None)
        if server.poll() is not None:
            lacking("needs FUSE")
