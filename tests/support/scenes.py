"""Made-up colour scenes, and a way to listen to a run."""

import logging
from contextlib import contextmanager

import numpy as np

from support.planes import room


def colour_room(height=96, width=128, seed=0):
    tint = np.stack([room(height, width, seed + k) for k in (1, 2, 3)], axis=2) ** 0.3
    return room(height, width, seed)[..., None] * tint / tint.mean(axis=2, keepdims=True)


@contextmanager
def listening(attribute, callback=None):
    """Collect what log records carry under this name, such as `progress` or `effort`."""
    heard = []

    class Listener(logging.Handler):
        def emit(self, record):
            if value := getattr(record, attribute, None):
                heard.append(value)
                if callback:
                    callback(value)

    log, listener = logging.getLogger("evenlight"), Listener()
    level = log.level
    log.addHandler(listener)
    log.setLevel(logging.DEBUG)
    try:
        yield heard
    finally:
        log.removeHandler(listener)
        log.setLevel(level)
