"""zlib streams for noisy data, made by Huffman coding alone (RFC 1950 and 1951).

The low bytes of a 16-bit photograph never repeat, so deflate's search for repeats finds nothing.
Leaving it out gives the same size several times as fast, and every reader can still inflate it.
"""

import imagecodecs
import numpy as np

from ...base.jit import kernel
from ...tiles.raster import Array

u64 = np.uint64

_END = 256
_MAX_BITS = 15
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
    bits = int(counts @ lengths)
    if bits < 8 * _REPETITIVE * len(data):
        return bytes(imagecodecs.deflate_encode(data, 1))
    table = np.append(lengths, [1, 1])[:, None] >> np.arange(3, -1, -1) & 1
    header = np.append(_BLOCK, table).astype(np.uint8)
    out = np.zeros((len(header) + bits) // 32 + 2, "<u4")
    out.view(np.uint8)[: (len(header) + 7) // 8] = np.packbits(header, bitorder="little")
    end = _emit(symbols, lengths, out, len(header))
    checksum = imagecodecs.deflate_adler32(data).to_bytes(4)
    return b"".join([b"\x78\x01", out.view(np.uint8)[: (end + 7) // 8].data, checksum])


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
    for symbol in symbols:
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

    word, held = u64(start // 32), u64(start % 32)
    pending = u64(out[word])
    for pair in range(len(symbols) // 2):
        first, second = symbols[u64(2 * pair)], symbols[u64(2 * pair + 1)]
        pending |= u64(codes[first] | codes[second] << lengths[first]) << held
        held += u64(lengths[first] + lengths[second])
        out[word] = pending  # Stored whether full or not, which spares a branch.
        word, pending, held = word + (held >> u64(5)), pending >> (held & u64(32)), held & u64(31)
    if len(symbols) % 2:
        pending |= u64(codes[symbols[-1]]) << held
        held += u64(lengths[symbols[-1]])
    pending |= u64(codes[_END]) << held
    out[word], out[word + u64(1)] = pending, pending >> u64(32)
    return int(32 * np.int64(word) + np.int64(held) + lengths[_END])
