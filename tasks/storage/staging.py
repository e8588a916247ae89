"""Outputs that appear whole or not at all, and have one writer at a time.

An output is built in a hidden folder beside it and renamed into place. The folder's name follows
from the output's, so the next run clears what a killed run left. Outputs for S3 are built in the
temporary folder and then uploaded, unless their writer sends them itself.
"""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ..base import system
from ..base.errors import EvenlightError, InputError
from . import store
from .failures import cause, from_network
from .locations import exists, is_folder, is_remote, is_zarr
from .locks import claimed, confirm_held, private_folder
from .upload import abort_abandoned, at_once, is_sent_in_parts, upload

_FEW_FILES = 4096


@dataclass
class Stage:
    """An output in the making. What is at `target` and beside it goes to `path` and beside it."""

    path: str
    target: Path
    overwrite: bool = True
    confirm: Callable[[], object] = lambda: None  # Raises if another run has taken the lock.
    when_published: list[Callable[[], object]] = field(default_factory=list)
    sent: bool = False  # Set by a writer that has put the whole output in S3 itself.
    _sending: bool = False

    def url(self, file: Path) -> str:
        return f"{self.path.rpartition('/')[0]}/{file.relative_to(self.target.parent).as_posix()}"

    def begin_sending(self) -> None:
        """Call before putting any of the output in S3, when all of it is ready to go.

        One object replaces another whole. S3 cannot swap folders, so those that have a twin beside
        `target` go now, after the object that readers start from.
        """
        if self._sending:
            return
        self.last_look()
        self._sending = True
        if folders := [entry for entry in self.target.parent.iterdir() if entry.is_dir()]:
            store.delete([self.url(self.marker)])
        for folder in folders:
            store.remove(self.url(folder))

    def last_look(self) -> None:
        self.confirm()
        refuse_existing(self.path, self.overwrite)

    @property
    def marker(self) -> Path:
        """The file that readers start from."""
        return self.target / store.INDEX if self.target.is_dir() else self.target


@contextmanager
def staged(path: str, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a local path to write a file or folder at. It becomes `path` if the block succeeds.

    Whatever else is written beside it goes beside `path`, and gets there first.
    """
    with staging(path, overwrite=overwrite) as stage:
        yield stage.target


@contextmanager
def staging(path: str, *, overwrite: bool = True) -> Iterator[Stage]:
    """`staged`, for a writer that may send some or all of the output to S3 itself."""
    with _failures(path), claimed(path) as folder:
        refuse_existing(path, overwrite)
        target = folder / "new" / os.path.basename(path)
        target.parent.mkdir()
        yield (stage := Stage(path, target, overwrite, partial(confirm_held, path)))
        if not is_remote(path):
            _move(stage, folder / "old")
        elif not stage.sent:
            _upload(stage)
        for tidy in stage.when_published:
            with suppress(OSError, EvenlightError):  # The output is whole, whatever is left over.
                tidy()


def refuse_existing(path: str, overwrite: bool) -> None:
    if overwrite or not exists(path):
        return
    # What an interrupted upload left of a store is not yet an output.
    if not (is_remote(path) and is_folder(path) and not is_zarr(path)):
        raise InputError(f"{path}: already exists; --overwrite replaces it")


@contextmanager
def _failures(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, OSError) and not from_network(error):
            raise
        reason = cause(error)
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            state = "is full" if error.errno == errno.ENOSPC else "has no more of your quota"
            reason = f"the disk of {_users_folder(error.filename or private_folder(path))} {state}"
            reason += f" ({cause(error)})"
        raise EvenlightError(f"{path}: cannot be written: {reason}") from error


def _users_folder(file: str | Path) -> str:
    """The folder that holds a file, or the hidden folder of ours that it is in."""
    outside, ours, _ = system.slashed(file).partition("/.evenlight-")
    return (outside if ours else os.path.dirname(outside)) or "/"


def _move(stage: Stage, old: Path) -> None:
    target, path = stage.target, Path(stage.path)
    _flush(target.parent, replacing=os.path.lexists(path))
    stage.last_look()
    companions = [entry for entry in target.parent.iterdir() if entry != target]
    if not companions and not target.is_dir():
        system.replace(target, path)
        return
    store.replace_together([(new, path.with_name(new.name)) for new in (*companions, target)], old)


def _flush(folder: Path, replacing: bool) -> None:
    """So that a power cut leaves no hollow output. Some disks report being full only now."""
    files = [folder / name for name in store.names_under(str(folder))]
    if replacing or len(files) <= _FEW_FILES:  # A web pyramid's are worth it only to spare another.
        list(at_once(system.flush, files))


def _upload(stage: Stage) -> None:
    """An object appears whole. Of many, the one that readers start from goes last."""
    stage.begin_sending()
    url, last = stage.url(stage.marker), stage.target.parent.with_name("last")
    last.mkdir()
    marker = stage.marker.rename(last / "marker")
    for entry in stage.target.parent.iterdir():
        store.copy_all(str(entry), stage.url(entry))
    if is_sent_in_parts(marker.stat().st_size):
        abort_abandoned(url)
    upload(marker, url, stage.confirm)
