"""Files that no library here writes, made from their specifications."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import tifffile
from PIL import Image

from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.containers.heif_items import (
    XMP_TYPE,
    Item,
    Items,
    Property,
    pack_items,
    read_items,
)
from evenlight.tasks.files.tags import xmp

RGGB = ((0, 1), (1, 2))
SRGB_FROM_XYZ = (3.2410, -1.5374, -0.4986, -0.9692, 1.8760, 0.0416, 0.0556, -0.2040, 1.0570)


def fractions(tag, values):
    parts = [part for value in values for part in (round(value * 10000), 10000)]
    return tag, "2i", len(values), parts


def dng(samples, *tags, pattern=RGGB, lists=(), **options):
    """A mosaic from (H, W, 1), or a linear DNG from (H, W, 3), of a camera whose RGB is sRGB's."""
    stated = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "Acme"), (272, "s", 0, "One")]
    stated += [fractions(50721, SRGB_FROM_XYZ), fractions(50728, (1, 1, 1)), (50778, "H", 1, 21)]
    is_mosaic = samples.shape[2] == 1
    if is_mosaic:
        stated += [
            (33421, "H", 2, np.shape(pattern)),
            (33422, "B", np.size(pattern), np.ravel(pattern).tolist()),
        ]
    for tag, opcodes in zip((51008, 51009, 51022), lists, strict=False):
        data = struct.pack(">I", len(opcodes)) + b"".join(opcodes)
        stated.append((tag, 7, len(data), data))
    tifffile.imwrite(
        file := io.BytesIO(),
        samples[..., 0] if is_mosaic else samples,
        photometric="cfa" if is_mosaic else "linear_raw",
        planarconfig=None if is_mosaic else "contig",
        extratags=list({tag[0]: tag for tag in (*stated, *tags)}.values()),
        metadata=None,
        **options,
    )
    return file.getvalue()


def mosaic(rgb, pattern=RGGB):
    y, x = np.indices(rgb.shape[:2])
    pattern = np.array(pattern)
    return rgb[y, x, pattern[y % len(pattern), x % len(pattern)]][..., None]


def opcode(number, layout, *values):
    body = struct.pack(">" + layout, *values)
    return struct.pack(">4I", number, 0x01030000, 0, len(body)) + body


def area(height, width, top=0, left=0, pitch=1, planes=1):
    return top, left, height, width, 0, planes, pitch, pitch


EVERY_OPCODE = (
    [opcode(4, "2I", 0, 0), opcode(5, "9I", 0, 1, 1, 3, 3, 5, 5, 6, 7)],
    [
        opcode(7, "8II2H", *area(24, 24), 2, 9, 65535),
        opcode(8, "8II2d", *area(24, 24), 1, 0, 0.5),
        opcode(9, "8I2I4dI4f", *area(24, 24), 2, 2, 1, 1, 0, 0, 1, 1, 2, 1, 2),
        opcode(10, "8II2f", *area(2, 24), 2, 0.1, 0.2),
    ],
    [
        opcode(1, "I8d", 1, 1, -0.1, 0, 0, 0, 0, 0.5, 0.5),
        opcode(3, "7d", 0.1, 0, 0, 0, 0, 0.5, 0.5),
        opcode(6, "4I", 1, 1, 20, 20),
    ],
)


def psd(pixels, mode=3, compression=0, big=False, transparent=False, resources=None, palette=b""):
    height, width, channels = pixels.shape
    long = ">Q" if big else ">I"
    rows = pixels.transpose(2, 0, 1).reshape(-1, width)
    if compression == 3:
        if pixels.dtype == np.float32:
            rows = (
                rows.astype(">f4")
                .view("u1")
                .reshape(-1, width, 4)
                .swapaxes(1, 2)
                .reshape(len(rows), -1)
            )
        rows = np.diff(rows, axis=1, prepend=rows.dtype.type(0))
    rows = [row.astype(row.dtype.newbyteorder(">")).tobytes() for row in rows]
    if compression == 1:
        rows = [imagecodecs.packbits_encode(row) for row in rows]
        rows = [np.array([len(row) for row in rows], ">u4" if big else ">u2").tobytes(), *rows]
    data = zlib.compress(b"".join(rows)) if compression > 1 else b"".join(rows)
    layers = b""
    if transparent:
        count = struct.pack(long + "h2x", 4, -1)
        deep = struct.pack(long + "I", 0, 0) + b"8BIMLr%d" % (8 * pixels.itemsize) + count
        layers = count + bytes(4) if pixels.itemsize == 1 else deep
    described = b"".join(
        b"8BIM" + struct.pack(">H2xI", number, len(body)) + body + bytes(len(body) % 2)
        for number, body in (resources or {}).items()
    )
    head = struct.pack(">H6xHIIHH", 1 + big, channels, height, width, 8 * pixels.itemsize, mode)
    sections = ((">I", palette), (">I", described), (long, layers))
    middle = b"".join(struct.pack(length, len(body)) + body for length, body in sections)
    return b"8BPS" + head + middle + struct.pack(">H", compression) + data


def loaded(data):
    """A HEIF file's items, ready to be changed and packed again."""
    items = read_items(file := io.BytesIO(data))
    for item in items.by_number.values():
        item.data, item.extents = item.read(file), []
    return items


def heic(pixels):
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(
        file := io.BytesIO(), quality=-1, chroma=444
    )
    return loaded(file.getvalue())


def apple_xmp(headroom):
    stated = {"HDRGainMapVersion": 65536} | ({"HDRGainMapHeadroom": headroom} if headroom else {})
    return xmp.packet(xmp.description("HDRGainMap", "http://ns.apple.com/HDRGainMap/1.0/", stated))


def apple_heic(photo, levels, headroom, *transforms):
    items, added = heic(photo), heic(levels).shifted(10)
    items[items.primary].properties.extend(transforms)
    added[11].properties.append(
        Property(b"auxC", bytes(4) + b"urn:com:apple:photo:2020:aux:hdrgainmap\0")
    )
    added[11].references[b"auxl"] = [items.primary]
    added[12] = Item(b"mime", [], {b"cdsc": [11]}, apple_xmp(headroom), content_type=XMP_TYPE)
    return pack_items(Items({**items.by_number, **added}, items.primary), [b"heic", b"mif1"])


def jpeg(pixels, *segments, **options):
    """With more segments, each a marker and a body."""
    Image.fromarray(pixels).save(
        file := io.BytesIO(), "JPEG", quality=100, subsampling=0, **options
    )
    added = b"".join(
        struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in segments
    )
    return b"\xff\xd8" + added + file.getvalue()[2:]


def two_jpegs(photo, second, **options):
    """`second` follows the photo, and a Multi-Picture Format index says where."""

    def first(length):
        entries = struct.pack("<3I4x3I4x", 0x030000, length, 0, 0, len(second), max(length - 10, 0))
        index = ifd.exif_block({0xB002: ifd.Field(ifd.UNDEFINED, entries)})
        return jpeg(photo, (0xE2, b"MPF\0" + index), **options)

    return first(len(first(0))) + second
