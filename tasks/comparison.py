"""One self-contained page that shows a scene through every operator, with scores."""

import base64
import io
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from PIL import Image

from .auto import CANDIDATES, small_copy
from .errors import EvenlightError, InputError
from .evaluate.tmqi import Tmqi, tmqi
from .files.read import open_image
from .files.staging import refuse_existing, staged
from .locations import is_folder, is_remote
from .operators.table import OPERATORS
from .previews import plain_exposure
from .recipe import Recipe
from .settle import settle
from .tiles.raster import Array
from .tiles.workspace import Workspace, gather
from .tone import tone_map

log = logging.getLogger(__name__)

_COPY_SIDE = 1400  # A square of this side is within convex's limit.


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    flags: str
    picture: Array
    score: Tmqi


def write_comparison(
    path: str, output: str, settings: Mapping[str, Any], *, overwrite: bool = False
) -> list[Entry]:
    """`settings` are those of a recipe that every operator shares."""
    source, workspace = open_image(path), Workspace()
    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"{output}: the page's name must end in .html")
    if is_folder(output) or os.path.realpath(output) == os.path.realpath(path):
        raise InputError(f"{output}: is a folder or the input, and is never replaced")
    if not is_remote(output) and not os.path.isdir(folder := os.path.dirname(output) or "."):
        raise InputError(f"{output}: the folder {folder} does not exist")
    refuse_existing(output, overwrite)
    shared = {"wrap": source.info.metadata.equirectangular, **settings}
    Recipe.of(**shared)  # A bad setting is refused once, before any work.
    radiance = source if source.seekable else source.load(workspace)
    copy = small_copy("reducing", radiance, _COPY_SIDE, workspace)
    entries = []

    def add(name: str, summary: str, chosen: Mapping[str, Any], picture: Array) -> None:
        flags = _flags({**chosen, **settings}) if chosen else ""
        entries.append(Entry(name, summary, flags, picture, tmqi(copy, picture, workspace)))

    add("plain", "one exposure, without tone mapping", {}, plain_exposure(copy))
    for name, operator in OPERATORS.items():
        if name == "enhance" and source.info.kind == "hdr":
            continue
        try:
            recipe = Recipe.of(**shared, operator=name)
            recipe = settle(radiance, recipe, workspace, metadata=source.info.metadata)
            chosen = {"operator": name}
            if name == "auto":
                chosen = next(c for c in CANDIDATES if c.items() <= recipe.settings.items())
            picture = tone_map(copy, recipe, workspace, dtype=np.uint8)
            add(name, operator.summary, chosen, gather(picture, workspace))
        except EvenlightError as error:
            log.warning("%s is left out: %s", name, error)
    with staged(output, overwrite=overwrite) as target:
        page = _page(os.path.basename(path.rstrip("/")), source.shape, entries)
        target.write_text(page, encoding="utf-8", errors="replace")
    return entries


def _flags(settings: Mapping[str, Any]) -> str:
    switches = {True: "--{}", False: "--no-{}"}
    return " ".join(
        switches[value].format(name) if isinstance(value, bool) else f"--{name} {value}"
        for name, value in settings.items()
    )


def _page(title: str, shape: tuple[int, ...], entries: list[Entry]) -> str:
    height, width = entries[0].picture.shape[:2]
    size = f"{shape[1]} &times; {shape[0]} pixels"
    if (height, width) != shape[:2]:
        size += f", shown and scored at {width} &times; {height}"
    best = max(entry.score.quality for entry in entries)
    template = Template(files(__package__).joinpath("comparison.html").read_text("utf-8"))
    return template.substitute(
        title=escape(title),
        size=size,
        column=round(float(np.clip(270 * width / height, 300, 560))),
        figures="\n".join(_figure(entry, entry.score.quality == best) for entry in entries),
    )


def _figure(entry: Entry, is_best: bool) -> str:
    encoded = io.BytesIO()
    Image.fromarray(entry.picture[..., :3]).save(encoded, "JPEG", quality=90, subsampling=0)
    quality, fidelity, naturalness = entry.score
    return f"""<figure id="{entry.name}">
<button title="Enlarge or shrink"><img alt="The scene by {entry.name}"
src="data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"></button>
<figcaption><h2>{entry.name}</h2>
<p><span{' class="best"' * is_best}>TMQI {quality:.3f}</span>
fidelity {fidelity:.3f}, naturalness {naturalness:.3f}</p>
<p class="note">{escape(entry.summary)}</p>
<code>{escape(entry.flags)}</code></figcaption>
</figure>"""
