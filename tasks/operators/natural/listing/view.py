"""The view through the windows, and the exposure that brings it below the walls."""

from typing import NamedTuple

import numpy as np

from ....tiles.raster import Array
from ...tones.planes import ramp, resized
from ...tones.smoothing import Smoother
from .colour import Whites
from .room import Room

f32 = np.float32

# Stops above the room's white for the view's lights. Blank panes and lamps would look grey there.
_TOP, _BLANK_TOP, _LAMP_TOP = 0.3, 0.45, 0.8
_LARGEST_BRANCH, _SMALLEST_PANE = 7, 4
_HAZE = 0.42  # Glass and flare take contrast from the view, and this share is given back.
_PALEST = 0.7  # Stops below white.
_COLOURS_DARKER = 0.6  # Stops, for sky and grass, as a polariser would do it.


class View(NamedTuple):
    """Planes of the overview's size."""

    share: Array  # From 0 to 1.
    leaves: Array  # Likewise.
    pull: Array  # The stops to take off.


def find_view(stops: Array, colours: Array, room: Room, white: Whites, edges: Smoother) -> View:
    """`stops` are above the room's white, and `colours` are ratios to the luminance."""
    filters, shape = room.filters, stops.shape
    lamp, busy = resized(white.lamp, shape), resized(room.busy, shape)
    red, green, blue = np.moveaxis(colours, 2, 0)
    leafy = ramp(green - np.maximum(red, 0.5 * (red + blue)), 0.0, 0.14)
    leafy *= np.maximum(busy, ramp(stops, 0, 0.8))
    skyish = ramp(blue - red, 0.15, 0.6) * ramp(stops, 0, 0.8)
    colourful = edges(np.maximum(leafy, skyish), 3)
    # Frames, and walls between windows, are no brighter than the room, and must stay as they are.
    beyond = np.maximum(ramp(edges(stops, 2), -0.8, 1.4), colourful * ramp(stops, -3, -0.5))
    bright = ramp(stops, -1.5, 0.8) + f32(0.02)
    share = edges.mean(resized(room.view, shape), bright, 10) * beyond * (1 - lamp)

    # Closing gives the trees in a window the sky's exposure, and does not reach past its frame.
    lights = filters.closed(stops, _LARGEST_BRANCH)
    top = _TOP + _BLANK_TOP * (1 - busy) * (1 - colourful) + _LAMP_TOP * lamp
    wide = ramp(filters.opened(lights, _SMALLEST_PANE), 0.3, 1.2)
    pull = edges.mean(np.maximum(lights - top, 0) * wide, bright, 25) * beyond
    haze = _HAZE * busy * np.clip(f32(_TOP + 0.4) - (stops - pull), 0, 2.2)
    pull += share * (haze + _COLOURS_DARKER * colourful)
    # Glazing bars and sills are pale, and would look dirty if they went as dark as trees do.
    sunk = np.minimum(np.maximum(pull - edges(stops, 1.5) - _PALEST, 0), pull)
    return View(share, share * edges(leafy, 3), pull - 0.7 * (1 - colourful) * sunk)
