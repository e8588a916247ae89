"""The four steps: one analysis serves any recipe, and any box of a picture is rendered alone."""

import logging
from dataclasses import replace
from functools import cache

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks import InputError, psnr, read, tonemap, write
from evenlight.tasks.files.colour.colorspace import srgb_decode, srgb_encode
from evenlight.tasks.files.options import OutputSettings
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.operators.measure.copies import small_colours, small_luminance
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.fitting import fit
from evenlight.tasks.pipeline.halving import halving
from evenlight.tasks.pipeline.job import Job, Target
from evenlight.tasks.pipeline.kept import keep_analysis, kept_analysis
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.pipeline.tone import render
from evenlight.tasks.tiles.grid import Box
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.planes import Strips
from support.scenes import colour_room

HEIGHT, WIDTH = 300, 700


@cache
def scene(kind="plain"):
    image = colour_room(HEIGHT, WIDTH)
    if kind == "noisy":
        noise = np.random.default_rng(0).normal(size=image.shape) * np.median(image) / 20
        return np.float32(image + noise)
    if kind == "holes":
        return np.dstack([image, np.hypot(*np.ogrid[-100:200, -300:400]) > 60]).astype(np.float32)
    return image


def analysed(image, workspace=None):
    return analyse(Capture(image, Metadata()), workspace or Workspace(1))


CASES = [
    ("plain", {}),
    ("noisy", {"saturation": 0.6, "brightness": 0.5}),
    ("holes", {"window": 5}),
    ("noisy", {"wrap": True, "gamut": "display-p3"}),
]


@cache
def rendered(case):
    kind, settings = CASES[case]
    picture = render(fit(analysed(scene(kind)), Recipe.of(**settings)))
    return picture, gather(picture)


def spans(length):
    return st.lists(st.integers(0, length), min_size=2, max_size=2).map(lambda e: slice(*sorted(e)))


@pytest.mark.parametrize("case", range(len(CASES)))
@given(rows=spans(HEIGHT), columns=spans(WIDTH))
def test_any_box_has_the_whole_picture_s_values(case, rows, columns):
    picture, whole = rendered(case)
    np.testing.assert_array_equal(picture[rows, columns], whole[rows, columns])


@pytest.mark.parametrize("case", range(len(CASES)))
def test_neither_the_tile_nor_the_bands_change_a_value(case):
    kind, settings = CASES[case]
    other = fit(analysed(scene(kind), Strips(23)), Recipe.of(tile=67, **settings))
    np.testing.assert_array_equal(gather(render(other)), rendered(case)[1])


def test_after_the_analysis_only_what_is_shown_is_read():
    boxes = []

    def noted(box):
        boxes.append(box)
        return scene()[box.slices]

    analysis = analysed(Computed(scene().shape, scene().dtype, noted))
    assert sum(np.prod(box.shape) for box in boxes) == HEIGHT * WIDTH
    boxes.clear()
    for settings in {}, {"shadows": 0.5, "brightness": 0.6}:
        picture = render(fit(analysis, Recipe.of(**settings)))
    assert boxes == []
    picture[100:150, 300:400]
    assert boxes == [Box(100, 150, 300, 400).grown(picture.halo)]


@pytest.mark.parametrize("case", range(len(CASES)))
def test_a_lazy_picture_is_the_same_and_reads_only_the_chunks_under_a_slice(monkeypatch, case):
    monkeypatch.setattr("evenlight.tasks.arrays._MAX_PIXELS_IN_MEMORY", 10)
    monkeypatch.setattr("evenlight.tasks.arrays.CHUNK", (50, 230))
    (kind, settings), taken = CASES[case], []

    def noted(block, block_id=None):
        taken.append(block_id[:2])
        return block

    source = dask.array.from_array(scene(kind), (50, 230, -1)).map_blocks(noted, meta=scene(kind))
    lazy = tonemap(source, **settings)
    taken.clear()
    np.testing.assert_array_equal(lazy[:40, 240:300], rendered(case)[1][:40, 240:300])
    assert {row for row, _ in taken} == {0, 1}
    np.testing.assert_array_equal(lazy, rendered(case)[1])


def test_the_small_copy_is_the_mean_of_what_is_seen(monkeypatch):
    monkeypatch.setattr("evenlight.tasks.operators.measure.copies.FRAME_PIXELS", 30 * 70)
    image = scene("holes")
    found = analysed(image, Strips(23)).scene
    boxes = np.where(image[..., 3:] > 0, image[..., :3], np.nan).reshape(30, 10, 70, 10, 3)
    whole = ~np.isnan(boxes).any(axis=(1, 3, 4))
    means = boxes.mean(axis=(1, 3))[whole] / found.key
    np.testing.assert_allclose(small_colours(found, (30, 70))[whole], means, rtol=1e-4)
    light = small_luminance(found, (30, 70))
    np.testing.assert_allclose(light[whole], means @ (0.2126, 0.7152, 0.0722), rtol=2e-3)
    assert np.array_equal(np.isnan(light), np.isnan(boxes).all(axis=(1, 3, 4)))


def test_a_kept_analysis_gives_the_export_s_pixels_and_its_previews(tmp_path):
    write(source := str(tmp_path / "in.exr"), scene())
    recipe, folder = Recipe.of(shadows=0.4), tmp_path / "kept"
    assert kept_analysis(str(folder)) is None
    keep_analysis([source], Recipe.of(), str(folder))
    run_job(Job((source,), str(tmp_path / "out.png"), recipe))
    written = read(tmp_path / "out.png")
    (tmp_path / "in.exr").unlink()
    model = fit(kept_analysis(str(folder)), recipe)
    np.testing.assert_array_equal(gather(render(model, np.uint8)), written)
    for level, side in (1, 2), (2, 4):
        light = srgb_decode(written / 255).reshape(HEIGHT // side, side, -1, side, 3)
        reduced = srgb_encode(light.mean(axis=(1, 3)))
        assert psnr(reduced, gather(render(model, np.uint8, level)), peak=1) > 50
        assert psnr(reduced, gather(render(model, level=level, draft=True)), peak=1) > 30
    next(folder.glob("*.pickle")).write_bytes(b"\x80damaged")
    assert kept_analysis(str(folder)) is None


def test_a_large_preview_agrees_with_the_reduced_picture(monkeypatch):
    monkeypatch.setattr("evenlight.tasks.operators.measure.copies.FRAME_PIXELS", 150 * 350 // 6)
    analysis = replace(analysed(scene()), halvings=(halving(scene()),))
    model = fit(analysis, Recipe.of())
    light = srgb_decode(gather(render(model))).reshape(150, 2, 350, 2, 3).mean(axis=(1, 3))
    assert psnr(srgb_encode(light), gather(render(model, level=1, draft=True)), peak=1) > 40


def test_several_outputs_come_from_one_rendering(tmp_path):
    write(source := str(tmp_path / "in.exr"), scene())
    wide = OutputSettings(gamut="display-p3")
    also = Target(str(tmp_path / "b.png"), OutputSettings()), Target(str(tmp_path / "c.png"), wide)
    outcome = run_job(Job((source,), str(tmp_path / "a.tif"), Recipe.of(), also=also))
    for made in outcome, *outcome.also:
        assert psnr(rendered(0)[1], read(made.output), peak=1) > 45
    again = Target(str(tmp_path / "d.png"), wide)
    with pytest.raises(InputError, match="already an input or an output"):
        run_job(Job((source,), again.path, Recipe.of(), also=(again,)))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_pixels_that_are_not_numbers_are_not_passed_over(caplog, value):
    image = scene().copy()
    image[0, :20] = value
    with caplog.at_level(logging.WARNING):
        tonemap(image)
        assert not caplog.text
        image[:30] = value
        tonemap(image)
    assert "10.0% of its pixels are NaN or infinite" in caplog.text
    with pytest.raises(InputError, match="all NaN or infinite"):
        tonemap(np.full_like(image, value))
