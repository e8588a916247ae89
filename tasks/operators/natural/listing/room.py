"""What is where in a room, on a copy of half the overview's size, in whose pixels lengths are."""

from dataclasses import dataclass

import numpy as np

from ....tiles.raster import Array
from ...tones.planes import Filters, ramp, resized
from ...tones.smoothing import Smoother

f32 = np.float32

_FLOOR_ROWS, _CEILING_ROWS = (0.5, 0.85), (0.1, 0.4)  # Shares of the height.
_LIGHT_REACHES = (45, 25)
_LIT_STOPS, _SOURCE_STOPS = (-2.5, 0.3), (1.3, 2.6)  # Against the light: surfaces that show it.
_VIEW_STOPS = (1.3, 2.4)
_NEIGHBOURHOOD, _PAINT_STOPS = 16, (-0.9, -0.4)
_SHADING_EDGE, _SHADING_REACH = (0.1, 0.25), 40.0
_TEXTURE_STOPS = (0.03, 0.12)
_LARGEST_BRANCH, _SMALLEST_PANE = 4, 2


@dataclass(frozen=True)
class Room:
    """Planes, all but the first three from 0 to 1."""

    x: Array  # Stops.
    lit: Array  # Stops above the light surfaces around.
    shading: Array  # The part of the stops that changes gradually.
    seen: Array
    view: Array  # Windows and lamps.
    busy: Array
    pale: Array  # As light as any surface that it borders. Paint is darker than trim.
    floor: Array  # By height alone, as is the ceiling.
    ceiling: Array
    filters: Filters
    broadly: Smoother  # Only the strongest edges stop it.

    @property
    def wall(self) -> Array:
        return np.asarray((1 - self.busy) * (1 - self.floor))

    @property
    def bare_ceiling(self) -> Array:
        return np.asarray((1 - self.busy) * self.ceiling)

    @property
    def inside(self) -> Array:
        return np.asarray((1.01 - self.view) * self.seen)


def survey(fine: Array, seen: Array, filters: Filters) -> Room:
    """`fine` is the overview's copy in stops."""
    shape = [(side + 1) // 2 for side in fine.shape]
    x, seen = resized(fine, shape), resized(seen.astype(f32), shape) + f32(1e-3)
    height = np.linspace(0, 1, len(x), dtype=f32)[:, None]
    floor, ceiling = ramp(height, *_FLOOR_ROWS), 1 - ramp(height, *_CEILING_ROWS)
    broadly = Smoother(x, 1.5, filters.wrap)
    lit = x - f32(np.quantile(x[seen >= seen.max() / 2], 0.6))
    for reach in _LIGHT_REACHES:
        shows = (ramp(lit, *_LIT_STOPS) + 0.01) * (1.01 - ramp(lit, *_SOURCE_STOPS))
        lit = x - broadly.mean(x, shows * (1 - 0.6 * floor) * seen, reach)
    texture = filters.blur(resized(np.abs(fine - filters.blur(fine, 1.2)), shape), 2)
    busy = ramp(texture, *_TEXTURE_STOPS)
    panes = filters.opened(filters.closed(x, _LARGEST_BRANCH), _SMALLEST_PANE)
    # A view has texture, and a patch of sun on the floor is not one.
    view = ramp(panes - (x - lit) + busy - 1.5 * floor * (1 - 0.6 * busy), *_VIEW_STOPS)
    calm = (1 - ramp(filters.most(filters.steepness(x), 1), *_SHADING_EDGE)) * ramp(lit, -4, -2)
    shading = filters.shading(x, calm, _SHADING_REACH)
    surfaces = np.where(filters.most(view, 2) > 0.2, f32(-9), x - shading)
    lightest = filters.most(filters.opened(surfaces, 2), _NEIGHBOURHOOD)
    pale = ramp(x - shading - filters.broad(lightest, 6), *_PAINT_STOPS)
    return Room(x, lit, shading, seen, view, busy, pale, floor, ceiling, filters, broadly)
