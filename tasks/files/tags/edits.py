"""What programs have already done to a picture, by their own account."""

import re
from collections.abc import Iterable

from . import xmp

# Each lens correction, with the property in Adobe's `aux` schema that says it was made.
LENS_CORRECTIONS = {
    "distortion": "DistortionCorrectionAlreadyApplied",
    "vignetting": "VignetteCorrectionAlreadyApplied",
    "fringes": "LateralChromaticAberrationCorrectionAlreadyApplied",
}

_EDITORS = re.compile(
    "photoshop|lightroom|camera raw|darktable|rawtherapee|gimp|krita|capture one|capture nx|dxo"
    "|affinity|luminar|snapseed|picasa|photoscape|paint|pixelmator|acdsee|on1|vsco|photomatix"
    "|aurora|enfuse|hugin|luminance|magick|aperture|iphoto|^photos |photo editor|silkypix"
    "|digital photo professional|nx studio|topaz",
    re.IGNORECASE,
)
_STITCHERS = re.compile("enblend|hugin|nona|verdandi|ptgui|autopano|panorama", re.IGNORECASE)
_DARKTABLE_LENS = re.compile(rb'darktable:operation="lens"\s+darktable:enabled="(\d)"')


def was_edited(software: str, packet: bytes) -> bool:
    """Programs that only copy or tag a photo also sign it, so the name must be an editor's."""
    signed = f"{software}\n{xmp.value(packet, 'CreatorTool')}"
    return bool(_EDITORS.search(signed) or _was_developed(packet) or b":history_end" in packet)


def is_stitched(software: str, packet: bytes) -> bool:
    return bool(_STITCHERS.search(software)) or xmp.GPANO.encode() in packet


def stated_corrections(packet: bytes) -> frozenset[str]:
    return named(xmp.value(packet, name).lower() == "true" for name in LENS_CORRECTIONS.values())


def developers_corrections(packet: bytes) -> frozenset[str]:
    """Those in the settings that Lightroom, Camera Raw and darktable leave in an export."""
    if _DARKTABLE_LENS.findall(packet)[-1:] == [b"1"]:
        return frozenset(LENS_CORRECTIONS)
    if not _was_developed(packet):
        return frozenset()
    has_profile = xmp.value(packet, "LensProfileEnable") == "1"
    scales = (xmp.value(packet, f"LensProfile{name}Scale") for name in ("Distortion", "Vignetting"))
    made = [has_profile and scale != "0" for scale in scales]
    return named([*made, xmp.value(packet, "AutoLateralCA") == "1"])


def named(made: Iterable[object]) -> frozenset[str]:
    """The corrections for three flags, in the order of LENS_CORRECTIONS."""
    return frozenset(name for name, flag in zip(LENS_CORRECTIONS, made, strict=True) if flag)


def _was_developed(packet: bytes) -> bool:
    return xmp.value(packet, "AlreadyApplied").lower() == "true"
