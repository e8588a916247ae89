"""Which code this process runs, so that a driver can tell workers that run other code."""

import hashlib
from pathlib import Path

from ..version import VERSION


def _digest() -> str:
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


# Two installs from git can share a version number and still make different pictures.
RELEASE = f"{VERSION}+{_digest()}"
