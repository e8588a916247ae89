"""One self-contained page that shows pictures of a scene side by side, with scores."""

import base64
import io
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
from PIL import Image

from ..evaluate.tmqi import Tmqi
from ..tiles.raster import Array


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    flags: str
    picture: Array
    score: Tmqi


def comparison_page(title: str, shape: tuple[int, ...], entries: list[Entry]) -> str:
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
