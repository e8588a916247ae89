import zlib

import imagecodecs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.files.writers.huffman import compress


@given(st.integers(0, 2**32), st.sampled_from([0, 1, 2, 31, 1000, 200_001]), st.floats(0, 3))
def test_other_inflaters_restore_the_data(seed, length, skew):
    rng = np.random.default_rng(seed)
    odds = rng.lognormal(0, skew, 256)
    data = rng.choice(256, length, p=odds / odds.sum()).astype(np.uint8).tobytes()
    packed = compress(data)
    assert zlib.decompress(packed) == data == imagecodecs.deflate_decode(packed, out=length + 1)


def test_noise_is_as_small_as_deflate_makes_it_and_flat_areas_vanish():
    steps = np.random.default_rng(0).normal(0, 300, 200_000).astype(np.int16).tobytes()
    assert len(compress(steps)) < 1.01 * len(zlib.compress(steps, 1))
    assert len(compress(bytes(400_000))) < 2000
