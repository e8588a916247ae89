"""Settings for merging a bracket."""

from ..options import Option

MERGE_OPTIONS: tuple[Option, ...] = (
    Option("exposures", str, None, "a list of exposure times, in place of EXIF", is_file=True),
    Option("response", str, None, "a saved response curve to reuse", is_file=True),
    Option("align", bool, True, "align hand-held frames"),
    Option("deghost", bool, True, "keep things that moved to one frame"),
)
