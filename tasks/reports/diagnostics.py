"""An operator's intermediate maps, as pictures."""

import os
from dataclasses import dataclass

import numpy as np

from ..files.write import check_output, write_picture
from ..storage.locations import is_remote
from ..tiles.raster import Raster
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace

_MAP_SIDE = 4096


@dataclass(frozen=True)
class Diagnostics:
    """Saves each map that an operator offers as a grey PNG, from its least value to its most."""

    folder: str
    inputs: list[str]
    overwrite: bool
    workspace: Workspace

    def __call__(self, name: str, plane: Raster) -> None:
        if not is_remote(self.folder):
            os.makedirs(self.folder, exist_ok=True)
        path = os.path.join(self.folder, f"{name}.png")
        begun = self.workspace.blocks("diagnostics")  # A resumed run may replace its own maps.
        overwrite = self.overwrite or name in list(begun)
        check_output(path, (1, 1), inputs=self.inputs, overwrite=overwrite)
        begun[name] = np.ones(1)
        values = reduced(f"drawing {name}", plane, _MAP_SIDE, self.workspace)
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) else (0, 1)
        grey = np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)
        pixels = np.repeat(np.rint(grey * 255).astype(np.uint8)[..., None], 3, axis=2)
        write_picture(path, pixels, overwrite=overwrite)
