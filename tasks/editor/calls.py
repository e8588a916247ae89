"""What the page may ask for. `page/api.js` gives the same calls their types in the browser."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import astuple, dataclass
from typing import Annotated, Any, Literal, TypeAlias

import platformdirs
from fastapi import Body

from ..archive.records.record import fingerprint
from ..archive.review import adjusted, opened
from ..base.errors import EvenlightError, InputError
from ..pipeline.recipe import Recipe
from ..storage.locations import exists
from ..tiles.grid import Box
from ..tiles.raster import Array
from ..tiles.scratch import Damaged
from .background import BackgroundJob
from .cache import AnalysisCache
from .controls import check_offered, describe_controls
from .darkroom import Darkroom
from .developing import TooLarge, stamp_of
from .exports import FORMATS, Exports
from .library import Library, Picture, Settings
from .loose import LooseFiles
from .review import ArchiveReview, archive_among
from .views import original_thumbnail, preview_thumbnail, read_view

Answer: TypeAlias = dict[str, Any]
Value: TypeAlias = bool | int | float | str
Count: TypeAlias = Annotated[int, Body(ge=0, le=1 << 40)]
Side: TypeAlias = Annotated[int, Body(ge=1, le=1 << 15)]

_OPENING_SECONDS = 0.25  # A picture that opens this soon needs no second call.


@dataclass
class Place:
    order: str
    folder: str
    start: Count


@dataclass
class Named:
    picture: str


@dataclass
class Watched:
    picture: str | None


@dataclass
class Thumbnail(Named):
    frame: Count | None = None


@dataclass
class Saving(Named):
    changes: dict[str, tuple[Value | None, Value | None]]  # From what, and to what.


@dataclass
class Subject(Named):
    edits: dict[str, Value]


@dataclass
class Destination(Subject):
    name: str
    overwrite: bool = False


@dataclass
class Edges:
    top: Count
    bottom: Count
    left: Count
    right: Count


@dataclass
class View(Subject):
    side: Literal["before", "after"]
    level: Annotated[int, Body(ge=0, le=30)]
    box: Edges  # In pixels of the full size.
    size: tuple[Side, Side] | None = None
    draft: bool = False
    channel: str | None = None  # A later view on the same channel takes this one's place.


class Editor:
    def __init__(self, library: Library, darkroom: Darkroom, exports: Exports) -> None:
        self._library, self._darkroom, self._exports = library, darkroom, exports
        self._archive = library if isinstance(library, ArchiveReview) else None
        self._latest_views: dict[str | None, View] = {}
        self._stored: set[str] = set()  # What the page may send back as it is.
        self._job: BackgroundJob | None = None
        self._starting = threading.Lock()

    def close(self) -> None:
        if self._job:
            self._job.cancel()
            self._job.wait()

    def session(self) -> Answer:
        return describe_controls() | {
            "title": self._library.title,
            "isArchive": bool(self._archive),
            "orders": self._library.orders,
            "formats": FORMATS,
            "output": self._exports.folder,
        }

    def list(self, place: Place) -> Answer:
        listing = self._library.listing(place.order, place.folder, place.start)
        return listing._asdict() | {"entries": [entry._asdict() for entry in listing.entries]}

    def describe(self, named: Named) -> Answer:
        picture = self._library.picture(named.picture)
        return {
            "key": fingerprint(self._archive and self._archive.output, sorted(picture.sources)),
            "stem": self._exports.stem_for(picture),
            "frames": picture.frames if len(picture.frames) > 1 else [],
            "base": picture.base,
            "edits": self._trusted(picture, self._library.edits(picture)),
        }

    def open(self, subject: Subject) -> Answer:
        picture, recipe = self._recipe(subject)
        stamp = self._darkroom.stamp(picture)
        progress = self._darkroom.open(picture, recipe, _OPENING_SECONDS)
        try:
            if not progress and (developed := self._darkroom.developed(picture, recipe)):
                return {"opened": developed.describe() | {"stamp": stamp}}
        except TooLarge as why:
            return {"tooLarge": str(why)}
        except Damaged:
            self._darkroom.discard(picture, recipe)
        return {"progress": progress and progress._asdict()}

    def view(self, view: View) -> Array | None:
        """None if a later view has taken its place, or the picture is not open."""
        self._latest_views[view.channel] = view
        (picture, recipe), step = self._recipe(view), 1 << view.level
        top, bottom, left, right = astuple(view.box)
        box = Box(top // step, -(-bottom // step), left // step, -(-right // step))

        def is_wanted() -> bool:
            return not view.channel or self._latest_views[view.channel] is view

        try:
            if not (developed := self._darkroom.developed(picture, recipe)):
                return None
            is_before, level = view.side == "before", view.level
            shown = developed.before(level) if is_before else developed.after(level, view.draft)
            return read_view(shown, box, view.size, is_wanted)
        except Damaged:
            self._darkroom.discard(picture, recipe)
            return None

    def thumbnail(self, thumbnail: Thumbnail) -> Array | None:
        picture, frame = self._library.picture(thumbnail.picture), thumbnail.frame
        if frame is None and picture.preview:
            return preview_thumbnail(picture.preview)
        if frame is not None and frame >= len(picture.sources):
            raise InputError(f"{picture.name}: has {len(picture.sources)} frames")
        return original_thumbnail(
            picture.sources[len(picture.sources) // 2 if frame is None else frame]
        )

    def save(self, saving: Saving) -> Answer:
        """A setting that someone else has changed since the page saw it is left, and named."""
        picture = self._library.picture(saving.picture)
        self._check(picture, {name: new for name, (_, new) in saving.changes.items()})
        refused = []

        def change(stored: Settings) -> Settings:
            edits = dict(stored)
            for name, (old, new) in saving.changes.items():
                if stored.get(name) not in (old, new):
                    refused.append(name)
                elif new is None:
                    edits.pop(name, None)
                else:
                    edits[name] = new
            adjusted(picture.base, edits)
            return edits

        edits = self._library.update(picture, change)
        return {"edits": self._trusted(picture, edits), "refused": refused}

    def state(self, watched: Watched) -> Answer:
        answer: Answer = {"edits": None, "stamp": None, "pending": 0}
        answer["job"] = self._job and self._job.describe()
        with suppress(EvenlightError, OSError):  # Opening the picture says what is wrong.
            answer["pending"] = self._archive.pending() if self._archive else 0
        with suppress(EvenlightError, OSError):
            if watched.picture is not None:
                picture = self._library.picture(watched.picture)
                answer["edits"] = self._trusted(picture, self._library.edits(picture))
                answer["stamp"] = stamp_of(picture.sources)
        return answer

    def command(self, destination: Destination) -> Answer:
        return {"command": self._exports.command(*self._recipe(destination), destination.name)}

    def export(self, destination: Destination) -> Answer:
        picture, recipe = self._recipe(destination)
        path = self._exports.picture_path(picture, recipe, destination.name)
        if not (is_taken := exists(path) and not destination.overwrite):
            self._start(lambda: self._exports.start(picture, recipe, path, destination.overwrite))
        return {"exists": is_taken, "path": path}

    def recipe(self, destination: Destination) -> Answer:
        path = self._exports.recipe_path(destination.name)
        if not (is_taken := exists(path) and not destination.overwrite):
            self._exports.save_recipe(self._recipe(destination)[1], path, destination.overwrite)
        return {"exists": is_taken, "path": path}

    def remake(self) -> Answer:
        if not (archive := self._archive):
            raise InputError("only an archive's pictures can be remade")
        command = [*self._exports.program, "adjust", archive.output, "--apply"]
        self._start(lambda: BackgroundJob("Remaking", command, archive.refresh))
        return {}

    def cancel(self) -> Answer:
        if self._job:
            self._job.cancel()
        return {}

    def _start(self, job: Callable[[], BackgroundJob]) -> None:
        with self._starting:
            if self._job and self._job.state == "running":
                raise InputError(f"{self._job.title} is still going on; wait for it, or cancel it")
            self._job = job()

    def _recipe(self, subject: Subject) -> tuple[Picture, Recipe]:
        picture = self._library.picture(subject.picture)
        self._check(picture, subject.edits)
        return picture, adjusted(picture.base, subject.edits)

    def _check(self, picture: Picture, edits: Settings) -> None:
        for name, value in edits.items():
            if value is not None and _mark(picture, name, value) not in self._stored:
                check_offered(name, value, picture.frames)

    def _trusted(self, picture: Picture, edits: Settings) -> Settings:
        """`evenlight adjust` can store what no control gives, such as a file's path."""
        self._stored.update(_mark(picture, name, value) for name, value in edits.items())
        return edits


def _mark(picture: Picture, name: str, value: object) -> str:
    """JavaScript does not tell 2.0 from 2."""
    return fingerprint(picture.name, name, float(value) if isinstance(value, int) else value)


@contextmanager
def open_editor(
    paths: Sequence[str], brackets: str, output: str, cache_bytes: int, program: Sequence[str]
) -> Iterator[Editor]:
    """`program` runs `evenlight` as the child of a `BackgroundJob`."""
    exports, folders = Exports(output, program), platformdirs.PlatformDirs("evenlight", False)
    with ExitStack() as stack:
        library: Library
        if archive := archive_among(paths):
            library = ArchiveReview(stack.enter_context(opened(archive)))
        else:
            library = LooseFiles(paths, brackets, os.path.join(folders.user_data_dir, "edits"))
        cache = AnalysisCache(os.path.join(folders.user_cache_dir, "analyses"), cache_bytes)
        darkroom = stack.enter_context(closing(Darkroom(cache)))
        yield stack.enter_context(closing(Editor(library, darkroom, exports)))
