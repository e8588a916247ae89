"""An archive's own settings, under the same names in catalogs, flags and Python."""

from ...base.options import Option

FORMATS = ("jpg", "png", "tif", "webp", "avif", "jxl", "dzi", "zarr", "exr", "hdr")
MAX_FRAMES = 32
SEQUENCE_KINDS = ("timelapse", "panorama")
GUESSING_MODES = ("auto", "content")
BRACKET_MODES = (*GUESSING_MODES, "folder", "none")

BRACKETS = Option(
    "brackets",
    str,
    "auto",
    "how photos form brackets: auto, content (untagged ones too), folder (one set in each), none, "
    "or a number of frames",
)
SOURCE_OPTIONS = (
    Option("format", str, "jpg", "file format of the outputs", choices=FORMATS),
    BRACKETS,
    Option("photos", bool, True, "enhance single photos, rather than pass over them"),
    Option("sequence", bool, False, "each folder is a time-lapse, or the views of a panorama"),
    Option("evaluate", bool, True, "score each picture: by TMQI, and a bracket's by MEF-SSIM too"),
    Option(
        "reference",
        str,
        None,
        "a folder of ground truth, named like the outputs, to score them against",
        is_file=True,
    ),
)
COPY_OPTIONS = (
    Option("size", int, None, "the longer side in pixels; else the picture's own", 1, 1 << 24),
    Option("quality", int, None, "quality of JPEG and other lossy formats", 1, 100),
)
SETTLE = Option("settle", float, 2.0, "seconds that a new file must stay unchanged", 0, 86400)
EXCLUDE_HELP = "pass over files and folders that match this glob pattern"

CLUSTER_OPTIONS = (
    Option("scheduler", str, "local", "local, or a Dask scheduler at tcp://... or tls://..."),
    Option("workers", int, None, "local Dask workers; one per core, as memory allows", 1, 4096),
    Option("memory", str, None, "cap for the whole run on this machine, such as 4GB"),
    Option("scratch", str, None, "folder or s3:// URL for unfinished tiled work"),
    Option("patience", float, None, "seconds to wait for workers or storage that are away", 0),
)
SCHEDULE_OPTIONS = (
    Option("cron", str, None, "minute, hour, day, month and weekday, such as '30 2 * * *'"),
    Option("timezone", str, None, "the zone of `cron`, such as Europe/Paris; else this machine's"),
    Option("every", str, None, "an interval in place of `cron`, such as 90s, 15m, 6h or 1d"),
)
