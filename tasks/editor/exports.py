"""What the editor writes: pictures and recipes, all directly in its output folder."""

import os
import shlex
import subprocess
import tempfile
from collections.abc import Collection, Sequence
from functools import partial

from ..archive.config.recipe_file import recipe_text
from ..archive.config.recipes import chosen_in
from ..archive.groups.headers import read_header
from ..base.errors import InputError
from ..base.options import as_flags
from ..base.system import WINDOWS
from ..pipeline.job import Job, check_job
from ..pipeline.recipe import OPERATOR, Recipe
from ..storage import store
from ..storage.locations import exists, is_remote
from ..storage.staging import staged
from .background import BackgroundJob
from .library import Picture

FORMATS = {
    ".jpg": "JPEG",
    ".png": "PNG",
    ".tif": "TIFF, 16 bits",
    ".webp": "WebP",
    ".avif": "AVIF",
    ".jxl": "JPEG XL",
    ".dzi": "DeepZoom pyramid",
}


class Exports:
    def __init__(self, folder: str, program: Sequence[str]) -> None:
        if not is_remote(folder) and not os.path.isdir(folder):
            raise InputError(f"{folder}: is not a folder")
        self.folder = folder if is_remote(folder) else os.path.abspath(folder)
        self.program = program

    def stem_for(self, picture: Picture) -> str:
        """Beside its original, a picture gets a name that cannot be the original's."""
        stem = os.path.splitext(os.path.basename(picture.sources[0]))[0]
        return f"{stem}-edited" if self._is_beside(picture) else stem

    def command(self, picture: Picture, recipe: Recipe, name: str) -> str:
        settings = chosen_in(recipe)
        if settings[OPERATOR.name] == OPERATOR.default:
            del settings[OPERATOR.name]
        words = ["evenlight", *_files(picture, self._path(name, FORMATS)), *as_flags(settings)]
        return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)

    def picture_path(self, picture: Picture, recipe: Recipe, name: str) -> str:
        """After every refusal that the export would begin with, but for a file in the way."""
        path = self._path(name, FORMATS)
        check_job(Job(picture.sources, path, recipe, overwrite=True))
        if self._is_beside(picture) and exists(path) and read_header(path).is_taken:
            raise InputError(f"{path}: may be an original, and is never replaced; use another name")
        return path

    def start(self, picture: Picture, recipe: Recipe, path: str, overwrite: bool) -> BackgroundJob:
        # Brush strokes can be longer than a command line may be.
        folder = tempfile.mkdtemp(prefix="evenlight-")
        self.save_recipe(recipe, saved := os.path.join(folder, "recipe.yaml"), overwrite=False)
        command = [*self.program, *_files(picture, path), "--recipe", saved, "--quiet"]
        command += as_flags({OPERATOR.name: recipe.operator.name})
        title, tidy = f"Exporting {os.path.basename(path)}", partial(store.remove, folder)
        return BackgroundJob(title, command + ["--overwrite"] * overwrite, tidy)

    def recipe_path(self, name: str) -> str:
        return self._path(name, [".yaml"])

    def save_recipe(self, recipe: Recipe, path: str, overwrite: bool) -> None:
        with staged(path, overwrite=overwrite) as target:
            target.write_text(recipe_text(chosen_in(recipe)), "utf-8")

    def _is_beside(self, picture: Picture) -> bool:
        return os.path.realpath(os.path.dirname(picture.sources[0])) == os.path.realpath(
            self.folder
        )

    def _path(self, name: str, suffixes: Collection[str]) -> str:
        if name.startswith(".") or set(name) & set("/\\:\0"):
            raise InputError("give a plain name for the file; -o chooses the editor's folder")
        if os.path.splitext(name)[1] not in suffixes:
            raise InputError(f"{name}: must end in {' or '.join(suffixes)}")
        return (
            store.join(self.folder, name)
            if is_remote(self.folder)
            else os.path.join(self.folder, name)
        )


def _files(picture: Picture, output: str) -> list[str]:
    if picture.look:
        raise InputError(
            f"{picture.name}: shares its tone with a sequence, so only the archive can make it"
        )
    sources = picture.sources
    return ["merge", *sources, "-o", output] if len(sources) > 1 else ["tonemap", *sources, output]
