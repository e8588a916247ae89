"""A wrong clock for Evenlight alone."""

import sys
import time
from types import SimpleNamespace


def shift_clock(patch, seconds):
    """Patching `time.time` itself would stall the shared cluster, whose event loop reads it."""
    shifted = SimpleNamespace(**vars(time) | {"time": lambda: time.time() + seconds})
    for name, module in list(sys.modules.items()):
        if name.startswith("evenlight.") and vars(module).get("time") is time:
            patch.setattr(module, "time", shifted)
