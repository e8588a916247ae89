"""The pictures that are open: analysed in the background, one at a time, and then kept at hand."""

import logging
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack

from filelock import FileLock

from ..archive.making.listening import listening
from ..archive.records.record import fingerprint
from ..base import progress
from ..base.allocator import release_memory
from ..base.progress import Progress
from ..pipeline.analysis import Analysis
from ..pipeline.kept import keep_analysis, kept_analysis
from ..pipeline.recipe import Recipe
from ..storage import store
from .cache import AnalysisCache
from .developing import Developed, analysis_key, stamp_of
from .library import Picture

_OPEN_PICTURES = 3
_KEPT_FITS, _KEPT_WHOLE_FITS = 8, 2  # A fit that is not quick holds all of its picture.
_ANALYSIS = "analysis"
_UNASKED_SECONDS = 1.0  # After this long, a picture gives way to another that is waited for.


class _Abandoned(BaseException):
    """Stops an analysis at its next report of progress."""


class _Opening(threading.Thread):
    def __init__(self, work: Callable[["_Opening"], Analysis]) -> None:
        super().__init__(daemon=True)
        self._work, self.resources, self.asked = work, ExitStack(), time.monotonic()
        self.progress = Progress("opening", 0, 0)
        self.analysis: Analysis | None = None
        self.error: Exception | None = None
        self.notes: list[str] = []

    def run(self) -> None:
        try:
            with listening() as self.notes:
                self.analysis = self._work(self)
        except (Exception, _Abandoned) as error:
            self.error = error if isinstance(error, Exception) else None
            self.resources.close()
        release_memory()


class Darkroom:
    def __init__(self, cache: AnalysisCache) -> None:
        self._cache = cache
        self._openings: OrderedDict[str, _Opening] = OrderedDict()
        self._fits: OrderedDict[str, Developed] = OrderedDict()
        self._stamps: dict[tuple[str, ...], str] = {}
        self._lock, self._analysing, self._fitting = (threading.Lock() for _ in range(3))
        self._closed = False
        progress.log.setLevel(logging.DEBUG)
        progress.log.addFilter(self._hear)

    def close(self) -> None:
        self._closed = True
        for opening in list(self._openings.values()):
            opening.join(5)
            opening.resources.close()
        progress.log.removeFilter(self._hear)
        self._cache.trim()

    def stamp(self, picture: Picture) -> str:
        """Look at the originals again. From now on, the picture is that of these."""
        self._stamps[picture.sources] = stamp = stamp_of(picture.sources)
        return stamp

    def open(self, picture: Picture, recipe: Recipe, patience: float) -> Progress | None:
        """Begin to analyse it, if need be. Returns how far that is, or None once it is open."""
        key = self._key(picture, recipe)
        with self._lock:
            opening = self._openings.pop(key, None)
            if not opening or not (opening.is_alive() or opening.analysis or opening.error):
                opening = _Opening(lambda it: self._analyse(it, key, picture, recipe))
                opening.start()
            self._openings[key], opening.asked = opening, time.monotonic()
            self._close_oldest()
        opening.join(patience)
        if opening.error:
            self._openings.pop(key, None)  # The next try may do better.
            raise opening.error
        return None if opening.analysis else opening.progress

    def developed(self, picture: Picture, recipe: Recipe) -> Developed | None:
        """None unless the picture is open."""
        key = self._key(picture, recipe)
        if not ((opening := self._openings.get(key)) and opening.analysis):
            return None
        fit_key = key + fingerprint(recipe.settings, picture.look)
        with self._fitting:
            if not (found := self._fits.pop(fit_key, None)):
                with listening() as notes:
                    found = Developed(opening.analysis, picture, recipe)
                found.notes = list(dict.fromkeys([*opening.notes, *notes, *found.notes]))
            self._fits[fit_key] = found
            while len(self._fits) > (_KEPT_FITS if found.is_quick else _KEPT_WHOLE_FITS):
                self._fits.popitem(last=False)
        return found

    def discard(self, picture: Picture, recipe: Recipe) -> None:
        """For an analysis whose files are damaged or gone. The next opening makes it again."""
        with self._lock:
            if (key := self._key(picture, recipe)) in self._openings:
                store.remove(os.path.join(self._cache.folder, key, _ANALYSIS))
                self._close(key)

    def _key(self, picture: Picture, recipe: Recipe) -> str:
        return analysis_key(self._stamps.get(picture.sources) or self.stamp(picture), recipe)

    def _analyse(self, opening: _Opening, key: str, picture: Picture, recipe: Recipe) -> Analysis:
        with self._analysing:
            progress.report("opening", 0, 0)  # It may have been given up while it waited.
            folder = opening.resources.enter_context(self._cache.held(key))
            place = os.path.join(folder, _ANALYSIS)
            with FileLock(f"{place}.lock"):  # Another editor may be at it.
                if not (analysis := kept_analysis(place)):
                    analysis = keep_analysis(picture.sources, recipe, place)
                    self._cache.trim()
            return analysis

    def _close_oldest(self) -> None:
        finished = [key for key, opening in self._openings.items() if not opening.is_alive()]
        for key in finished[:-_OPEN_PICTURES]:
            self._close(key)

    def _close(self, key: str) -> None:
        self._openings.pop(key).resources.close()
        with self._fitting:
            self._fits = OrderedDict(
                fit for fit in self._fits.items() if not fit[0].startswith(key)
            )

    def _hear(self, record: logging.LogRecord) -> bool:
        """Progress goes to the page, and not to the terminal."""
        if isinstance(opening := threading.current_thread(), _Opening):
            opening.progress = vars(record)["progress"]
            waiting = [other.asked for other in list(self._openings.values()) if other.is_alive()]
            if self._closed or max(waiting, default=0) > opening.asked + _UNASKED_SECONDS:
                raise _Abandoned
        return False
