"""Anderson acceleration of the rounds, for the few images that need more than three.

The next round starts from the mixture of the latest results whose changes cancel best. It is worked
out on the solution's values at the coarse nodes, so it costs no pass over the image.
"""

import numpy as np

from ..tiles.raster import Array

# Mixing begins after these. Earlier rounds are freed at once, which halves the usual memory.
USUAL_ROUNDS = 3
_DEPTH = 6


def expiring(round_: int) -> int:
    """The earlier round that this one is the last to read, or 0."""
    if round_ <= USUAL_ROUNDS:
        return round_ - 1
    return round_ - _DEPTH if round_ - _DEPTH >= USUAL_ROUNDS else 0


class Mixer:
    def __init__(self) -> None:
        self._start: Array | float = 0.0
        self._history: list[tuple[int, Array, Array]] = []

    def mix(self, round_: int, result: Array) -> tuple[dict[int, float], float]:
        """Each kept round's share in the next start, and how far that lies from the last start."""
        change = result - self._start
        kept = self._history[1 - _DEPTH :] if round_ > USUAL_ROUNDS else []
        self._history = [*kept, (round_, result, change - change.mean())]
        rounds, results, changes = zip(*self._history, strict=True)
        shares = np.ones(1)
        if kept:
            gram = np.array([[np.sum(a * b, dtype=float) for a in changes] for b in changes])
            gram += (1e-6 * gram[-1, -1] + 1e-300) * np.eye(len(gram))
            shares = np.linalg.solve(gram / gram.max(), np.ones(len(gram)))
            shares /= shares.sum()
        start = sum(float(share) * each for share, each in zip(shares, results, strict=True))
        step, self._start = float(np.std(start - self._start)), start
        return dict(zip(rounds, shares.tolist(), strict=True)), step
