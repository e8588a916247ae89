"""One self-contained page that shows pictures of a scene side by side, with scores."""

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from PIL import Image

from ..base.options import as_flags
from ..evaluate.tmqi import Tmqi
from ..tiles.raster import Array


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    settings: Mapping[str, Any]  # Those that make this picture.
    catalog: Mapping[str, Any]  # The keys that make it in an archive.
    picture: Array
    score: Tmqi
    mef_ssim: float | None  # For a bracket.
    warning: str = ""


def comparison_page(title: str, shape: tuple[int, ...], entries: list[Entry]) -> str:
    height, width = entries[0].picture.shape[:2]
    size = f"{shape[1]} &times; {shape[0]} pixels"
    if (height, width) != shape[:2]:
        size += f", shown and scored at {width} &times; {height}"
    template = Template(files(__package__).joinpath("comparison.html").read_text("utf-8"))
    return template.substitute(
        title=escape(title),
        size=size,
        column=round(float(np.clip(270 * width / height, 300, 560))),
        figures="\n".join(map(_figure, entries)),
    )


def _figure(entry: Entry) -> str:
    encoded = io.BytesIO()
    Image.fromarray(entry.picture[..., :3]).save(encoded, "JPEG", quality=90, subsampling=0)
    quality, fidelity, naturalness = entry.score
    likeness = "" if entry.mef_ssim is None else f"<span>MEF-SSIM {entry.mef_ssim:.3f}</span>"
    return f"""<figure id="{entry.name}">
<button title="Enlarge or shrink"><img alt="The scene by {entry.name}"
src="data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"></button>
<figcaption><h2>{entry.name}</h2>
<p>{likeness}<span>TMQI {quality:.3f}</span>
fidelity {fidelity:.3f}, naturalness {naturalness:.3f}</p>
<p class="note">{escape(entry.summary)}</p>
<p class="warning">{escape(entry.warning)}</p>
<code>{escape(" ".join(as_flags(entry.settings)))}</code>
<code>{escape(_as_lines(entry.catalog))}</code></figcaption>
</figure>"""


def _as_lines(keys: Mapping[str, Any]) -> str:
    return "\n".join(f"{key}: {_flow(value)}" for key, value in keys.items())


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(each)}" for key, each in value.items()) + "}"
    return str(value).lower()
