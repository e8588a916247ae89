"""Simulated frames as files, and a workspace that behaves as a cluster's does."""

import pickle

import numpy as np
import tifffile
from PIL import ExifTags, Image

from evenlight.tasks.tiles.grid import Box, cover
from evenlight.tasks.tiles.workspace import Workspace


def write_jpeg(path, codes, time=None, f_number=None, iso=None):
    exif = Image.Exif()
    tags = {"ExposureTime": time, "FNumber": f_number, "ISOSpeedRatings": iso}
    exif[ExifTags.IFD.Exif] = {ExifTags.Base[k]: v for k, v in tags.items() if v is not None}
    Image.fromarray(codes).save(path, quality=95, exif=exif)
    return str(path)


def write_dng(path, light, neutral, black=512, white=15000):
    """An RGGB mosaic from a sensor with Rec.709 primaries, to which white looks `neutral`."""
    colours = np.tile([[0, 1], [1, 2]], (light.shape[0] // 2, light.shape[1] // 2))
    mosaic = np.take_along_axis(light * neutral, colours[..., None], axis=2)[..., 0]
    codes = np.rint(black + np.minimum(mosaic, 1) * (white - black)).astype(np.uint16)
    from_xyz = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]

    def fractions(values):
        return [part for value in np.ravel(values) for part in (round(value * 10000), 10000)]

    tags = [
        (271, "s", 0, "Simulated"),
        (272, "s", 0, "Sensor"),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, black),
        (50717, "H", 1, white),
        (50721, "2i", 9, fractions(np.diag(neutral) @ from_xyz)),
        (50728, "2I", 3, fractions(neutral)),
        (50778, "H", 1, 21),
    ]
    tifffile.imwrite(path, codes, photometric="cfa", extratags=tags, metadata=None)
    return str(path)


class DistantWorkspace(Workspace):
    """Work travels by pickle, step names must be unique, and bands are thin."""

    in_memory = False

    def __init__(self):
        super().__init__(1)
        self.steps = []

    def map(self, name, function, items):
        self._begin(name)
        function, items = pickle.loads(pickle.dumps((function, items)))
        return map(function, items)

    def bands(self, shape):
        return cover(Box.whole(shape), 32, shape[1])

    def store(self, name, raster, pieces=None):
        self._begin(name)
        raster = pickle.loads(pickle.dumps(raster))
        return np.concatenate([raster[band.slices] for band in self.bands(raster.shape)])

    def _begin(self, name):
        assert name not in self.steps
        self.steps.append(name)
