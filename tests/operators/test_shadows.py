"""What enhance opens, and what it leaves."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from evenlight.tasks import enhance, read
from evenlight.tasks.files.colour.colorspace import srgb_decode
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.fitting import fit
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.tone import render
from evenlight.tasks.tiles.workspace import Workspace
from support.data import DATA, needs_data

LUMA = np.array([0.2126, 0.7152, 0.0722])


def texture(shape, level, seed=0):
    grain = np.random.default_rng(seed).normal(size=shape)
    return level * np.exp(0.3 * ndimage.gaussian_filter(grain, 3) / 0.094)


def as_jpeg(levels, tint=(1, 1, 1), quality=85):
    file = io.BytesIO()
    codes = np.rint(levels[..., None] * tint).clip(0, 255).astype(np.uint8)
    Image.fromarray(codes).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))


def step(picture, where):
    """The 99th percentile of the difference between neighbours, across and down."""
    level = picture @ LUMA
    across = np.diff(level, axis=1)[where[:, 1:] & where[:, :-1]]
    down = np.diff(level, axis=0)[where[1:] & where[:-1]]
    return np.quantile(np.abs(np.concatenate([across, down])), 0.99)


@pytest.mark.parametrize("subject", [30, 90, 180])
@pytest.mark.parametrize("rows", [60, 150, 230])
@pytest.mark.parametrize(("grain", "quality"), [(0, 60), (1, 90), (3, 75)])
def test_steps_in_a_backdrop_at_most_double(subject, rows, grain, quality):
    """A smooth dark sky, over ground that is dark, dim or bright."""
    y, x = np.mgrid[:300, :400]
    levels = 38 - np.hypot(y, x - 150) / 12 + np.random.default_rng(1).normal(0, grain, y.shape)
    levels[-rows:] = texture((rows, 400), subject)
    photo = as_jpeg(levels, (0.8, 1, 1.3), quality)
    backdrop = y < 300 - rows - 8
    assert step(enhance(photo), backdrop) <= 2 * step(photo, backdrop) + 1e-9


def test_a_backlit_subject_opens_with_its_contrast_and_without_a_halo():
    y, x = np.mgrid[:600, :900]
    distance = np.hypot(y - 330, x - 450) - 230
    levels = np.where(distance < 0, texture(y.shape, 35), 225 - y / 30)
    photo = as_jpeg(ndimage.gaussian_filter(levels, 0.8), quality=98)
    before, after = photo @ LUMA, enhance(photo) @ LUMA
    inside, rim = distance < -40, (distance < -4) & (distance > -14)
    assert after[inside].mean() > 2 * before[inside].mean()
    assert after[inside].std() > 1.7 * before[inside].std()
    assert (after / before)[rim].mean() == pytest.approx((after / before)[inside].mean(), rel=0.12)
    assert np.abs(after - before)[distance > 4].max() < 5


def test_strength_and_brightness_are_heeded():
    photo = as_jpeg(texture((120, 160), 45))
    means = [enhance(photo, strength=strength).mean() for strength in (0, 0.5, 1)]
    assert means[0] == pytest.approx(photo.mean(), abs=0.05)
    assert means[0] + 15 < means[1] < means[2] - 15
    for level in 0.1, 0.6:
        assert enhance(photo, brightness=level).mean() / 255 == pytest.approx(level, abs=0.015)


def test_a_poster_keeps_its_colours():
    poster = np.full((200, 300, 3), (130, 10, 30), np.uint8)
    poster[::20], poster[:, ::30], poster[50:90, 50:200] = (20, 20, 60), 0, (255, 200, 0)
    assert np.abs(enhance(poster) - poster.astype(int)).max() <= 1
    assert enhance(poster, strength=1).mean() > 1.1 * poster.mean()


def fitted(photo, metadata, **settings):
    capture = Capture(srgb_decode(photo / 255).astype(np.float32), metadata)
    recipe = Recipe.of(operator="enhance", **settings)
    return fit(analyse(capture, Workspace(1)), recipe)


@pytest.mark.parametrize("wrap", [False, True])
def test_any_box_has_the_whole_pictures_values(wrap):
    picture = render(fitted(as_jpeg(texture((300, 700), 40)), Metadata(), wrap=wrap))
    whole = picture[:, :]
    assert whole.mean() > 70 / 255
    for box in np.s_[:1, :7], np.s_[37:201, 333:700], np.s_[290:, 1:99]:
        assert np.array_equal(picture[box], whole[box])


def test_a_small_dark_face_counts_where_the_file_names_it():
    levels = texture((200, 300), 170)
    levels[60:110, 40:80] = texture((50, 40), 35)
    area = (
        'stArea:x="0.2" stArea:y="0.425" stArea:w="0.12" stArea:h="0.22" stArea:unit="normalized"'
    )
    packet = f"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
    <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description
    xmlns:mwg-rs="http://www.metadataworkinggroup.com/schemas/regions/"
    xmlns:stArea="http://ns.adobe.com/xmp/sType/Area#"><mwg-rs:Regions rdf:parseType="Resource">
    <mwg-rs:RegionList><rdf:Bag><rdf:li rdf:parseType="Resource"><mwg-rs:Type>Face</mwg-rs:Type>
    <mwg-rs:Area {area}/></rdf:li></rdf:Bag></mwg-rs:RegionList></mwg-rs:Regions>
    </rdf:Description></rdf:RDF></x:xmpmeta>"""
    plain, named = (
        render(fitted(as_jpeg(levels), Metadata(xmp=xmp)))[65:105, 45:75].mean()
        for xmp in (b"", packet.encode())
    )
    assert named > 1.7 * plain


@needs_data
@pytest.mark.parametrize("name", ["cards/dark_backdrop/jellyfish_blue.jpg", "photos/backlit/3.jpg"])
def test_real_backdrops(name):
    photo = np.asarray(read(DATA / name))
    dark = photo @ LUMA < 40
    assert step(enhance(photo), dark) <= 2 * step(photo, dark)


@needs_data
def test_a_real_face_and_a_real_room_open_and_a_finished_room_stays():
    photo, face = np.asarray(read(DATA / "photos/backlit/2.jpg")), np.s_[110:230, 175:275]
    assert enhance(photo)[face].mean() > 1.6 * photo[face].mean()
    room = np.asarray(read(DATA / "rooms/unedited/3.jpg"))[::2, ::2]
    assert room.mean() < 80 < 115 < enhance(room).mean()
    finished = np.asarray(read(DATA / "rooms/finished/autohdr-1.jpg"))
    assert np.abs(enhance(finished) - finished.astype(int)).max() <= 1
