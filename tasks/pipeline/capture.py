"""The light of one picture, with what is known of how it was taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..brackets.calibration.response import Response
from ..brackets.options import MergeSettings
from ..files.read import open_image, probe
from ..files.source import Source
from ..files.tags.metadata import Metadata
from ..files.tags.record import recorded
from ..geometry.correction import vignetting_gains
from ..geometry.radial import without_vignetting
from ..operators.tones.film import Camera
from ..tiles.raster import Raster
from ..tiles.workspace import Workspace
from .recipe import Recipe

_FRAME_GAMMA = 2.2


@dataclass(frozen=True)
class Capture:
    """The light that was read or merged."""

    radiance: Raster  # (rows, columns, 3 or 4), float32, linear Rec.709 with straight alpha.
    metadata: Metadata
    camera: Camera | None = None  # For a bracket of ordinary frames.
    views: Sequence[Raster] = ()  # A bracket's frames, aligned and deghosted, from dark to bright.
    inconsistency: str | None = None  # Why a bracket's radiance cannot be trusted.
    response: Response | None = None  # A bracket's.
    base_frame: str | None = None  # The source that shows whatever moved.
    base_exposure: float | None = None  # Makes the radiance as bright as that frame.

    @classmethod
    def of_file(cls, radiance: Raster, metadata: Metadata) -> "Capture":
        """A merge of our own has recorded its camera."""
        return cls(radiance, metadata, Camera.recorded(recorded(metadata.xmp).get("camera")))

    def as_taken_by(self, recipe: Recipe, workspace: Workspace) -> "Capture":
        """To an operator that takes a photo, a merge is one exposure."""
        if not (recipe.operator.takes_photo and self.base_frame):
            return self

        from ..operators.solving.enhance import as_photo

        return replace(self, radiance=as_photo(self.radiance, workspace))

    def corrected(self, recipe: Recipe) -> "Capture":
        """Without vignetting, if the recipe asks. The rest of the geometry follows the render."""
        shape = self.radiance.shape
        if not recipe.geometry.lens or (gains := vignetting_gains(self.metadata, shape)) is None:
            return self
        views = [without_vignetting(view, gains ** (1 / _FRAME_GAMMA)) for view in self.views]
        return replace(self, radiance=without_vignetting(self.radiance, gains), views=views)


def merge_bracket(sources: Sequence[str], settings: MergeSettings, workspace: Workspace) -> Capture:
    from ..brackets.bracket import merge_files

    merged, camera = merge_files(sources, settings, workspace), None
    if probe(sources[0]).kind == "photo":  # Linear frames have no curve, and no look to keep.
        camera = Camera.of(merged.response.codes, merged.response.light, merged.exposures)
    return Capture(
        merged.radiance,
        merged.metadata,
        camera,
        merged.views,
        merged.inconsistency,
        merged.response,
        sources[merged.reference],
        merged.base_exposure,
    )


def open_single(path: str, recipe: Recipe) -> Source:
    """`enhance` and `expand` take a phone photo as it is, and the others its real HDR."""
    gain_map = not recipe.operator.takes_photo
    return open_image(path, layer=recipe.input.layer, gain_map=gain_map)


def open_capture(sources: Sequence[str], recipe: Recipe, workspace: Workspace) -> Capture:
    """A file or a bracket, to be read once."""
    if len(sources) > 1:
        return merge_bracket(sources, recipe.merge, workspace).corrected(recipe)
    source = open_single(sources[0], recipe)
    return Capture.of_file(source, source.info.metadata).corrected(recipe)
