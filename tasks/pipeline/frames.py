"""A folder given in place of a bracket's frames."""

import logging
import os
from collections.abc import Sequence

from ..base.errors import InputError
from ..files.read import IMAGE_SUFFIXES, probe
from ..storage import store
from ..storage.failures import reading
from ..storage.locations import is_folder, is_within, is_zarr, trimmed

log = logging.getLogger(__name__)


def frames_of(sources: Sequence[str], output: str) -> tuple[str, ...]:
    """The images in a folder that is the only source, except the output; else the sources."""
    folder = trimmed(sources[0])
    with reading(folder):
        if len(sources) > 1 or not is_folder(folder) or is_zarr(folder):
            return tuple(sources)
        listed = store.names(folder)
    paths = [
        store.join(folder, name)
        for name in sorted(listed)
        if not name.startswith(".") and os.path.splitext(name)[1].lower() in IMAGE_SUFFIXES
    ]
    frames = [path for path in paths if not is_within(path, output)]
    if len(frames) < 2:
        raise InputError(f"{folder}: holds {len(frames)} images, and a bracket needs two or more")
    ours = [path for path in frames if probe(path).metadata.made_by_evenlight]
    if ours and len(frames) - len(ours) > 1:
        log.warning("%s: made by Evenlight, so not taken as frames", ", ".join(ours))
        frames = [path for path in frames if path not in ours]
    log.info("%s: merging its %d images", folder, len(frames))
    return tuple(frames)
