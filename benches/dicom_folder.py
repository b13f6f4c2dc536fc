"""Write a 4D flow scan as Siemens exports it: a classic DICOM file for each slice, frame and series."""

import struct
from pathlib import Path

FRAMES, ROWS, COLUMNS = 25, 96, 128
SERIES = ["", "v150_inplane_rl", "v150_inplane_ap", "v150_through"]
MR_IMAGE, EXPLICIT_LITTLE_ENDIAN = "1.2.840.10008.5.1.4.1.1.4", "1.2.840.10008.1.2.1"
PIXELS = struct.pack(f"<{ROWS * COLUMNS}H", *(pixel * 37 % 4096 for pixel in range(ROWS * COLUMNS)))
PROTOCOL = b"sProtConsistencyInfo.flNominalB0 = 2.89362\n" * 512


def element(tag: int, kind: str, value: str | int | bytes) -> bytes:
    if isinstance(value, int):
        value = struct.pack("<H" if kind == "US" else "<I", value)
    elif isinstance(value, str):
        value = value.encode() + (b"\0" if kind == "UI" else b" ") * (len(value) % 2)
    length = struct.pack("<2xI" if kind in ("OB", "OW") else "<H", len(value))
    return struct.pack("<2H", tag >> 16, tag & 0xFFFF) + kind.encode() + length + value


def picture(series: int, layer: int, frame: int) -> bytes:
    flow, uid = SERIES[series], f"1.2.{series}.{layer}.{frame}"
    meta = element(0x0002_0001, "OB", b"\0\1") + element(0x0002_0002, "UI", MR_IMAGE) + element(0x0002_0003, "UI", uid)
    meta += element(0x0002_0010, "UI", EXPLICIT_LITTLE_ENDIAN) + element(0x0002_0012, "UI", "1.2")
    attributes: list[tuple[int, str, str | int | bytes]] = [
        (0x0008_0008, "CS", "DERIVED\\PRIMARY\\P" if flow else "ORIGINAL\\PRIMARY\\M"),
        (0x0008_0016, "UI", MR_IMAGE),
        (0x0008_0018, "UI", uid),
        (0x0008_0070, "LO", "SIEMENS"),
        (0x0018_0050, "DS", "2"),
        (0x0018_1060, "DS", str(40 * frame)),
        (0x0020_000E, "UI", f"1.2.{series}"),
        (0x0020_0011, "IS", str(series + 1)),
        (0x0020_0013, "IS", str(layer * FRAMES + frame + 1)),
        (0x0020_0032, "DS", f"0\\0\\{2 * layer}"),
        (0x0020_0037, "DS", "1\\0\\0\\0\\1\\0"),
        (0x0028_0002, "US", 1),
        (0x0028_0004, "CS", "MONOCHROME2"),
        (0x0028_0010, "US", ROWS),
        (0x0028_0011, "US", COLUMNS),
        (0x0028_0030, "DS", "2\\2"),
        (0x0028_0100, "US", 16),
        (0x0028_0101, "US", 12),
        (0x0028_0102, "US", 11),
        (0x0028_0103, "US", 0),
        (0x0028_1052, "DS", "-4096" if flow else "0"),
        (0x0028_1053, "DS", "2" if flow else "1"),
        (0x0029_1020, "OB", PROTOCOL),
        (0x0051_1014, "LO", flow),
        (0x7FE0_0010, "OW", PIXELS),
    ]
    body = b"".join(element(*attribute) for attribute in attributes)
    return bytes(128) + b"DICM" + element(0x0002_0000, "UL", len(meta)) + meta + body


def write_scan(folder: Path, slices: int) -> int:
    """Returns the number of files."""
    places = [(s, layer, frame) for s in range(len(SERIES)) for layer in range(slices) for frame in range(FRAMES)]
    for number, place in enumerate(places):
        (folder / f"IM{number:06}").write_bytes(picture(*place))
    return len(places)
