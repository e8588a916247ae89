"""Where an output's pieces wait until all are made, and who then takes them to the output.

They wait in the scratch space, so they outlive a kill, and an old output is not touched until the
new one is complete. A folder of tiles on the scratch space's own file system is written in its
final form, and renamed. Anything else waits as packs, which the workers copy.
"""

import hashlib
import logging
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...base.errors import EvenlightError
from ...storage.failures import cause
from ...storage.locations import is_remote
from ...storage.staging import Stage
from ...storage.upload import at_once
from ...tiles.scratch import Scratch
from ...tiles.stored import StoredWorkspace
from ...tiles.workspace import Workspace
from .output import Output

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class StagingArea:
    folder: Scratch  # The workers can reach it, and only this output uses it.
    workspace: Workspace  # Its checkpoints lie in that folder, and go with it.
    stage: Stage
    output: Output

    def can_rename_to_stage(self) -> bool:
        """Only trying tells: two mounts of one disk have the same device number."""
        if is_remote(self.stage.path) or is_remote(self.folder.root):
            return False
        trial, moved = Path(self.folder.root, "trial"), self.stage.target.parent.with_name("trial")
        trial.mkdir(exist_ok=True)
        try:
            trial.rename(moved)
        except OSError:
            return False
        moved.rmdir()
        return True

    def deliver(self, send: Callable[[T], R], items: Sequence[T], bytes_each: int) -> list[R]:
        """`send` of each item, by the workers; from the first that one cannot, by this process."""
        sign = None if is_remote(self.stage.path) else _leave_sign(self.stage)
        step, results = f"{self.output.step}, delivering", []
        for result in self.workspace.map(step, partial(_attempt, sign, send), items):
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


@contextmanager
def staging_area(target: Path, output: Output) -> Iterator[StagingArea]:
    """It is cleared once the output is in place, and stays if the work is cut off."""
    stage, workspace = output.stage or Stage(str(target), target), output.workspace
    if isinstance(workspace, StoredWorkspace):
        raster = output.raster
        what = (os.path.basename(output.path), is_remote(output.path), raster.shape, raster.dtype)
        key = hashlib.sha256(ascii((*what, output.quality, output.gamut)).encode()).hexdigest()
        workspace = workspace.apart(f"output {key[:12]}")
        folder = workspace.scratch
    else:
        folder = Scratch(str(target.parent.with_name("pieces"))).create()
    yield StagingArea(folder, workspace, stage, output)
    if output.stage:
        stage.when_published.append(folder.remove)
    else:
        folder.remove()


def changed(path: str) -> EvenlightError:
    return EvenlightError(f"{path}: was changed during the run; run the same command again")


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
