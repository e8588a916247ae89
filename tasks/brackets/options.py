"""Settings for merging a bracket."""

from dataclasses import dataclass

from ..base.options import Settings, options_of, setting


@dataclass(frozen=True)
class MergeSettings(Settings):
    exposures: str | None = setting(
        None, "a list of exposure times, in place of EXIF", is_file=True
    )
    response: str | None = setting(None, "a saved response curve to reuse", is_file=True)
    align: bool = setting(True, "align hand-held frames")
    deghost: bool = setting(True, "keep things that moved to one frame")
    base_frame: str | None = setting(None, "the frame that things which moved are taken from")


MERGE_OPTIONS = options_of(MergeSettings)
