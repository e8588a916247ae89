"""Scoring one file against another, in bounded memory."""

import tempfile

from ..base.errors import InputError
from ..evaluate.score import score
from ..files.read import open_codes, open_image, probe
from ..files.source import Source
from ..tiles.scratch import Scratch
from ..tiles.stored import StoredWorkspace
from ..tiles.workspace import Workspace

IN_MEMORY_PIXELS = 64_000_000


def score_files(reference: str, image: str, scratch: str | None = None) -> dict[str, float]:
    """Large images pass through a temporary folder, made in `scratch` if that is given."""
    info = probe(reference)
    if info.width * info.height <= IN_MEMORY_PIXELS:
        return score_in(Workspace(), reference, image)
    with tempfile.TemporaryDirectory(
        ignore_cleanup_errors=True, prefix="evenlight-", dir=scratch
    ) as folder:
        return score_in(StoredWorkspace(Scratch(folder)), reference, image)


def score_in(workspace: Workspace, reference: str, image: str) -> dict[str, float]:
    sources = open_for_scoring(reference), open_for_scoring(image)
    sizes = [f"{source.info.width}x{source.info.height}" for source in sources]
    if sizes[0] != sizes[1]:
        raise InputError(f"{image}: is {sizes[1]}, but {reference} is {sizes[0]}")
    if sources[0].info.kind == "photo" != sources[1].info.kind:
        raise InputError(f"{image}: is HDR, but {reference} is not; give the HDR image first")
    steps = workspace.apart("against the reference")
    first, second = (
        source if source.seekable else source.load(steps, f"reading {role}")
        for source, role in zip(sources, ("the reference", "the image"), strict=True)
    )
    return score(first, second, steps)


def open_for_scoring(path: str) -> Source:
    """A picture is scored on the codes that a display is sent, not on linear light."""
    return open_codes(path) if probe(path).kind == "photo" else open_image(path)
