"""What the frames' headers say of the merge, before any pixel is read."""

import os
from collections.abc import Sequence
from dataclasses import replace

from ...base.errors import InputError
from ...files.source import ImageInfo
from ...files.tags.sidecar import with_companions
from .orientation import further_turns, turned_info
from .placement import frame_boxes

_KINDS = {"raw": "camera RAW", "hdr": "a linear HDR image", "photo": "an ordinary picture"}


def merged_info(infos: Sequence[ImageInfo], paths: Sequence[str], reference: int = 0) -> ImageInfo:
    """The merged image's size, alpha and place, with the metadata of the `reference`.

    Any frame's sidecar counts. Frames of different kinds or sizes are refused.
    """
    for path, info in zip(paths, infos, strict=True):
        if info.kind != infos[0].kind:
            raise InputError(
                f"{path} is {_KINDS[info.kind]}, but {paths[0]} is {_KINDS[infos[0].kind]}; "
                "merge frames of one kind"
            )
    infos = list(map(turned_info, infos, further_turns(infos)))
    boxes, union = frame_boxes(infos, paths)
    others = [info.metadata for k, info in enumerate(infos) if k != reference]
    metadata = with_companions(infos[reference].metadata, others)
    if any(info.metadata.offset for info in infos):
        metadata = replace(metadata, offset=(union.left, union.top))
    has_alpha = any(info.has_alpha for info in infos) or union not in boxes
    return ImageInfo(union.shape[1], union.shape[0], has_alpha, infos[0].kind, metadata)


def named_frame(name: str | None, paths: Sequence[str]) -> int | None:
    """The frame with this path, or else this file name, or else this name without its suffix."""
    if not name:
        return None
    files = [os.path.basename(path.rstrip("/")) for path in paths]
    for wanted, candidates in (
        (os.path.realpath(name), list(map(os.path.realpath, paths))),
        (name, files),
        (name.casefold(), [file.casefold() for file in files]),
        (name.casefold(), [os.path.splitext(file)[0].casefold() for file in files]),
    ):
        if candidates.count(wanted) > 1:
            raise InputError(f"{name}: several frames have this name; give the base frame's path")
        if wanted in candidates:
            return candidates.index(wanted)
    raise InputError(f"{name}: the base frame must be one of the frames: {', '.join(files)}")
