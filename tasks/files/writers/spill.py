"""Room for arrays that one pass of a writer leaves to the next."""

import shutil
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...tiles.raster import Array
from .output import Output

_IN_MEMORY_PIXELS = 16_000_000


@contextmanager
def spill(output: Output, name: str, target: Path) -> Iterator[MutableMapping[str, Array]]:
    """The workspace's blocks, unless that would keep much of a large image in memory."""
    workspace, (height, width) = output.workspace, output.raster.shape[:2]
    if workspace.in_memory and height * width > _IN_MEMORY_PIXELS:
        folder = target.parent.with_name(name)  # In the staging folder, so that it is never litter.
        folder.mkdir()
        yield _Folder(folder)
        shutil.rmtree(folder)
    else:
        blocks = workspace.blocks(f"{output.step}, {name}")
        yield blocks
        for key in list(blocks):  # Unlike `clear`, this does not read them.
            del blocks[key]


class _Folder(MutableMapping[str, Array]):
    def __init__(self, path: Path) -> None:
        self.path = path

    def __getitem__(self, key: str) -> Array:
        return np.asarray(np.load(self.path / f"{key}.npy"))

    def __setitem__(self, key: str, array: Array) -> None:
        np.save(self.path / f"{key}.npy", array)

    def __delitem__(self, key: str) -> None:
        (self.path / f"{key}.npy").unlink()

    def __iter__(self) -> Iterator[str]:
        return (file.stem for file in self.path.iterdir())

    def __len__(self) -> int:
        return sum(1 for _ in self)
