"""Outputs that appear whole or not at all, and have one writer at a time.

An output is built in a hidden folder beside it and renamed into place. The folder's name follows
from the output's, so the next run clears what a killed run left. Outputs for S3 are built in the
temporary folder and then uploaded.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from ..base.errors import EvenlightError, InputError
from ..base.progress import counted
from .failures import cause
from .locations import exists, filesystem, is_folder, is_remote, is_zarr
from .locks import claimed

_UPLOAD_THREADS = 16


@contextmanager
def staged(path: str, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a local path to write a file or folder at. It becomes `path` if the block succeeds.

    Whatever else is written beside it goes beside `path`, and gets there first.
    """
    with _failures(path), claimed(path) as folder:
        refuse_existing(path, overwrite)
        target = folder / "new" / os.path.basename(path)
        target.parent.mkdir()
        yield target
        refuse_existing(path, overwrite)
        if is_remote(path):
            _upload(target, path)
        else:
            _move(target, Path(path), folder / "old")


def refuse_existing(path: str, overwrite: bool) -> None:
    if overwrite:
        return
    # What an interrupted upload left of a store is not yet an output.
    partial = is_remote(path) and is_folder(path) and not is_zarr(path)
    if exists(path) and not partial:
        raise InputError(f"{path}: already exists; --overwrite replaces it")


@contextmanager
def _failures(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or type(error).__module__.startswith("botocore"):
            raise EvenlightError(f"{path}: cannot be written: {cause(error)}") from error
        raise


def _move(target: Path, path: Path, old: Path) -> None:
    companions = [entry for entry in target.parent.iterdir() if entry != target]
    if companions or target.is_dir():
        old.mkdir()
        for place in (path, *(path.with_name(entry.name) for entry in companions)):
            with suppress(FileNotFoundError):
                place.rename(old / place.name)
    else:
        with target.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
    for entry in (*companions, target):
        entry.replace(path.with_name(entry.name))


def _upload(target: Path, path: str) -> None:
    """An object appears whole. For many, the one that readers start from goes last."""
    s3, parent = filesystem(path), path.rpartition("/")[0]
    marker = target / "zarr.json" if target.is_dir() else target
    others = sorted(file for file in target.parent.rglob("*") if file.is_file() and file != marker)

    def url(file: Path) -> str:
        return f"{parent}/{file.relative_to(target.parent)}"

    if others:
        with suppress(FileNotFoundError):
            s3.rm_file(url(marker))
        for folder in filter(Path.is_dir, target.parent.iterdir()):
            _each(s3.rm_file, [(key,) for key in s3.find(url(folder))])
        _each(s3.put_file, [(str(file), url(file)) for file in others])
    s3.put_file(str(marker), url(marker))


def _each(call: Callable[..., object], arguments: Sequence[tuple[str, ...]]) -> None:
    """One call per object: fsspec's bulk calls would take brackets in names for patterns."""
    with ThreadPoolExecutor(_UPLOAD_THREADS) as pool:
        results = pool.map(lambda each: call(*each), arguments)
        for _ in counted("uploading", results, len(arguments)):
            pass
