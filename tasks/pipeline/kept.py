"""An analysis that is kept in a folder, with the radiance at every halving, for a quick return.

This is a cache and no stored format: another release, or a damaged folder, analyses again.
"""

import os
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..operators.measure.noise import measure_noise
from ..tiles.scratch import Scratch
from ..tiles.stored import StoredWorkspace
from ..tiles.workspace import Workspace
from ..version import VERSION
from .analysis import Analysis, analyse
from .capture import Capture, merge_bracket, open_single
from .halving import halving
from .recipe import Recipe

_INDEX = f"analysis-{VERSION}.pickle"
_SMALLEST_SIDE = 128


def analysis_settings(recipe: Recipe) -> dict[str, Any]:
    """All of a recipe that its analysis depends on."""
    own = {"photo": recipe.operator.takes_photo, "lens": recipe.geometry.lens}
    return recipe.merge.as_dict() | recipe.input.as_dict() | own


def keep_analysis(
    sources: Sequence[str], recipe: Recipe, folder: str, threads: int | None = None
) -> Analysis:
    """Analyse a file or a bracket in bounded memory. Called again after a kill, it resumes."""
    workspace = StoredWorkspace(Scratch(os.path.abspath(folder)).create(), threads)
    analysis = workspace.repairing(partial(_analysed, sources, recipe, workspace))
    measure_noise(analysis.scene)
    analysis = replace(analysis, scene=replace(analysis.scene, workspace=Workspace(threads)))
    workspace.scratch.put(_INDEX, pickle.dumps(analysis))
    return analysis


def kept_analysis(folder: str) -> Analysis | None:
    """None if there is no whole one. Only for a folder that nobody else can write: it runs code."""
    try:
        with open(os.path.join(folder, _INDEX), "rb") as file:
            analysis = pickle.load(file)
    except Exception:  # What a damaged pickle raises has no bounds.
        return None
    return analysis if isinstance(analysis, Analysis) else None


def _analysed(sources: Sequence[str], recipe: Recipe, workspace: Workspace) -> Analysis:
    if len(sources) > 1:
        capture = merge_bracket(sources, recipe.merge, workspace).corrected(recipe)
        capture = replace(capture, radiance=workspace.store("merging", capture.radiance))
    else:
        source = open_single(sources[0], recipe)
        capture = Capture.of_file(source.load(workspace, "reading"), source.info.metadata)
        capture = capture.corrected(recipe)
    capture = capture.as_taken_by(recipe, workspace)
    levels = [capture.radiance]
    while max(levels[-1].shape[:2]) > _SMALLEST_SIDE:
        levels.append(workspace.store(f"halving {len(levels)}", halving(levels[-1])))
    return replace(analyse(capture, workspace, sources[0]), halvings=tuple(levels[1:]))
