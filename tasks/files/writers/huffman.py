"""zlib streams for noisy data, made by Huffman coding alone (RFC 1950 and 1951).

The low bytes of a 16-bit photograph never repeat, so deflate's search for repeats finds nothing.
Leaving it out gives the same size as libdeflate's level 1, seven times as fast.
Every reader can still inflate it.
"""

import imagecodecs
import numpy as np

from ...base.jit import kernel
from ...tiles.raster import Array

u64 = np.uint64

_END = 256
_MAX_BITS = 14  # Four codes then fit in 64 bits, after the seven that may be left over.
_SAMPLE_RUN, _SAMPLE_STEP = 96, 744  # Bytes: whole pixels, and out of step with a tile's rows.
_REPETITIVE = 0.5  # Data that codes to less than this share of its size is worth searching.


def _bits(value: int, count: int) -> list[int]:
    return [value >> bit & 1 for bit in range(count)]


# The last block, with tables of its own: 257 literals, 2 distances, and their lengths in 4 bits.
_BLOCK = _bits(0b101, 3) + _bits(0, 5) + _bits(1, 5) + _bits(15, 4) + [0] * 9 + _bits(4, 3) * 16


def compress(data: bytes) -> bytes:
    symbols = np.frombuffer(data, np.uint8)
    counts = np.ones(_END + 1, np.int64)
    _count(symbols, counts)
    lengths = _code_lengths(counts)
    if counts @ lengths < 8 * _REPETITIVE * counts.sum():
        return bytes(imagecodecs.deflate_encode(data, 1))
    table = np.append(lengths, [1, 1])[:, None] >> np.arange(3, -1, -1) & 1
    header = np.append(_BLOCK, table).astype(np.uint8)
    out = np.empty((len(header) + _MAX_BITS * (len(symbols) + 1)) // 8 + 16, np.uint8)
    out[: (len(header) + 7) // 8] = np.packbits(header, bitorder="little")
    words = np.ndarray((len(out) - 7,), "<u8", out, strides=(1,))  # One starts at every byte.
    end = _emit(symbols, lengths, words, len(header))
    checksum = imagecodecs.deflate_adler32(data).to_bytes(4)
    return b"".join([b"\x78\x01", out[: (end + 7) // 8].data, checksum])


def _code_lengths(counts: Array) -> Array:
    """Huffman's lengths. Rare symbols are counted as commoner until none is too long."""
    order, floor = np.argsort(counts, kind="stable"), 1
    while (depths := _depths(np.maximum(counts[order], floor))).max() > _MAX_BITS:
        floor *= 4
    lengths = np.empty_like(counts)
    lengths[order] = depths
    return lengths


@kernel
def _count(symbols: Array, counts: Array) -> None:
    """A sample of long data gives nearly the same codes."""
    step = _SAMPLE_STEP if len(symbols) > 64 * _SAMPLE_STEP else _SAMPLE_RUN
    for start in range(0, len(symbols), step):
        for symbol in symbols[start : start + _SAMPLE_RUN]:
            counts[symbol] += 1


@kernel
def _depths(sorted_counts: Array) -> Array:
    """Joined nodes come out in order of weight, so two queues do the work of a heap."""
    leaves = len(sorted_counts)
    weight, parent = np.zeros(2 * leaves - 1, np.int64), np.zeros(2 * leaves - 1, np.int64)
    for i in range(leaves):
        weight[i] = sorted_counts[i]
    leaf, joined = 0, leaves
    for node in range(leaves, len(weight)):
        for _ in range(2):
            if leaf < leaves and (joined == node or weight[leaf] <= weight[joined]):
                child, leaf = leaf, leaf + 1
            else:
                child, joined = joined, joined + 1
            weight[node] += weight[child]
            parent[child] = node
    depth = np.zeros(len(weight), np.int64)
    for node in range(len(weight) - 2, -1, -1):
        depth[node] = depth[parent[node]] + 1
    return depth[:leaves]


@kernel
def _emit(symbols: Array, lengths: Array, out: Array, start: int) -> int:
    """Write the symbols and the end of the block from bit `start` on. Returns the next bit."""
    codes, code = np.zeros(len(lengths), np.int64), 0
    for length in range(1, _MAX_BITS + 1):
        for symbol in range(len(lengths)):
            if lengths[symbol] == length:
                for bit in range(length):  # Codes are sent from their highest bit.
                    codes[symbol] |= (code >> bit & 1) << (length - 1 - bit)
                code += 1
        code *= 2

    at, held = u64(start // 8), u64(start % 8)
    pending = u64(out[at]) & ((u64(1) << held) - u64(1))
    for quad in range(len(symbols) // 4):
        a, b = symbols[u64(4 * quad)], symbols[u64(4 * quad + 1)]
        c, d = symbols[u64(4 * quad + 2)], symbols[u64(4 * quad + 3)]
        first, second = codes[a] | codes[b] << lengths[a], codes[c] | codes[d] << lengths[c]
        pending |= u64(first | second << (lengths[a] + lengths[b])) << held
        held += u64(lengths[a] + lengths[b] + lengths[c] + lengths[d])
        out[at] = pending  # Stored whether full or not, which spares a branch.
        at, pending, held = at + (held >> u64(3)), pending >> (held & u64(56)), held & u64(7)
    for symbol in symbols[len(symbols) // 4 * 4 :]:
        pending |= u64(codes[symbol]) << held
        held += u64(lengths[symbol])
    out[at] = pending | u64(codes[_END]) << held
    return int(8 * np.int64(at) + np.int64(held) + lengths[_END])
