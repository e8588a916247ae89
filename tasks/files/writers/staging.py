"""Where an output's pieces wait until all are made, and who then takes them to the output.

They wait in the scratch space, so they outlive a kill, and an old output is not touched until the
new one is complete. If the scratch space is on the output's file system, they are written in their
final form, and renamed. If not, they wait as packs, and the workers copy them.
"""

import hashlib
import logging
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...base.errors import EvenlightError
from ...storage import objects
from ...storage.failures import cause
from ...storage.locations import is_remote
from ...storage.objects import Bytes
from ...storage.staging import Stage
from ...storage.upload import at_once
from ...tiles.stored import StoredWorkspace
from .output import Output
from .pieces import Lengths, Segment
from .pyramid import Piece

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Room:
    path: str
    renames: bool  # Whether a rename takes what is in it to the stage.
    stage: Stage
    output: Output

    @property
    def packs(self) -> "Packs":
        if not is_remote(self.path):
            os.makedirs(f"{self.path}/packs", exist_ok=True)
        return Packs(f"{self.path}/packs")

    def deliver(self, send: Callable[[T], R], items: Sequence[T], bytes_each: int) -> list[R]:
        """`send` of each item, by the workers; from the first that one cannot, by this process."""
        sign = None if is_remote(self.stage.path) else _leave_sign(self.stage)
        step, results = f"{self.output.step}, delivering", []
        for result in self.output.workspace.map(step, partial(_attempt, sign, send), items):
            self.stage.confirm()
            if isinstance(result, _Failed):
                break
            results.append(result)
        else:
            return results

        def send_here(item: T) -> R:
            self.stage.confirm()
            return send(item)

        results.append(send_here(items[len(results)]))  # A fault of the storage's shows here too.
        log.warning(
            "%s: a worker cannot write there (%s), so this process copies it, which is slower",
            self.stage.path,
            result.reason,
        )
        return [*results, *at_once(send_here, items[len(results) :], bytes_each)]


@dataclass(frozen=True)
class Packs:
    """Keeps each piece's segments end to end in one file or object."""

    folder: str

    def of(self, key: int | str) -> str:
        return f"{self.folder}/{key}"

    def keep(self, piece: Piece, segments: list[Segment]) -> None:
        objects.write(self.of(piece.number), (part for segment in segments for part in segment))

    def kept(self, piece: Piece, lengths: Lengths) -> Iterable[Bytes]:
        return [objects.read(self.of(piece.number))]


@contextmanager
def room_for(target: Path, output: Output) -> Iterator[Room]:
    """It is cleared once the output is in place, and stays if the work is cut off."""
    stage, workspace = output.stage or Stage(str(target), target), output.workspace
    if isinstance(workspace, StoredWorkspace):
        raster = output.raster
        what = (os.path.basename(output.path), is_remote(output.path), raster.shape, raster.dtype)
        key = hashlib.sha256(ascii((*what, output.quality, output.gamut)).encode()).hexdigest()
        path = (workspace.scratch / f"output-{key[:12]}").create().root
        renames = not is_remote(stage.path) and not is_remote(path) and _can_rename(path, stage)
    else:
        path, renames = str(target.parent.with_name("pieces")), True
        os.mkdir(path)
    yield Room(path, renames, stage, output)
    if output.stage:
        stage.when_published.append(partial(objects.remove_under, path))
    else:
        objects.remove_under(path)


def changed(path: str) -> EvenlightError:
    return EvenlightError(f"{path}: was changed during the run; run the same command again")


def _can_rename(folder: str, stage: Stage) -> bool:
    """Only trying tells: two mounts of one disk have the same device number."""
    trial, moved = Path(folder, "trial"), stage.target.parent.with_name("trial")
    trial.mkdir(exist_ok=True)
    try:
        trial.rename(moved)
    except OSError:
        return False
    moved.rmdir()
    return True


class _Failed(NamedTuple):
    reason: str


def _leave_sign(stage: Stage) -> str:
    """A worker may have another folder at the same path. It will not have this in it."""
    sign = stage.target.parent.with_name(uuid.uuid4().hex)
    sign.mkdir()
    return str(sign.absolute())


def _attempt(sign: str | None, send: Callable[[T], R], item: T) -> R | _Failed:
    if sign and not os.path.isdir(sign):
        return _Failed("it does not see that disk")
    try:
        return send(item)
    except Exception as error:
        return _Failed(cause(error))
