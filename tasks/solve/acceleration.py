"""Anderson acceleration of the rounds, for the few images that need more than three.

The next round starts from the mixture of the latest results whose changes cancel best. It is worked
out on the solution's values at the coarse nodes, so it costs no pass over the image.
"""

from collections.abc import MutableMapping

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


def mixing_key(round_: int) -> str:
    return f"{round_}-mixing"


def mix(
    blocks: MutableMapping[str, Array], previous: dict[int, float], result: Array
) -> tuple[dict[int, float], float]:
    """Each kept round's share in the next start, and how far that lies from the last start.

    `previous` has the shares of the last start. Each round's result and change stay in `blocks`.
    """
    round_ = max(previous, default=0) + 1
    history = {earlier: blocks[mixing_key(earlier)] for earlier in previous}
    last_start = sum(share * history[earlier][0] for earlier, share in previous.items())
    change = result - last_start
    blocks[mixing_key(round_)] = history[round_] = np.stack([result, change - change.mean()])
    rounds = list(history)[-_DEPTH:] if round_ > USUAL_ROUNDS else [round_]
    results, changes = zip(*(history[kept] for kept in rounds), strict=True)
    shares = np.ones(1)
    if len(rounds) > 1:
        gram = np.array([[np.sum(a * b, dtype=float) for a in changes] for b in changes])
        gram += (1e-6 * gram[-1, -1] + 1e-300) * np.eye(len(gram))
        shares = np.linalg.solve(gram / gram.max(), np.ones(len(gram)))
        shares /= shares.sum()
    start = sum(float(share) * each for share, each in zip(shares, results, strict=True))
    return dict(zip(rounds, shares.tolist(), strict=True)), float(np.std(start - last_start))
