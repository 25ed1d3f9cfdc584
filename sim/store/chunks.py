"""A block's values on disk: one chunk of a zarr array with dimensions (replicate, method, column).

Blocks of one size share an array, so each block is exactly one chunk and no chunk is ever rewritten
in part. Workers compress, and the driver only writes the bytes.
"""

import json
import zlib
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.store.journal import Marker

_CODEC = Blosc(cname="lz4", clevel=1, shuffle=Blosc.SHUFFLE)
GROUP_METADATA = b'{"zarr_format": 2}'


class DamagedChunkError(InputError):
    """A committed chunk is missing or fails its checksum."""


def chunk_path(folder: Path, marker: Marker) -> Path:
    block = marker.block
    methods = "-".join(map(str, block.methods))
    if len(methods) > 100:
        methods = f"{len(block.methods)}x{zlib.crc32(methods.encode()):08x}"
    array = f"methods{methods}.by{block.size}"
    array += f".columns{marker.width}" if marker.width else ""
    array += f".retry{marker.retried}" if marker.retried else ""
    return folder / f"scenario{block.scenario}" / array / f"{block.start // block.size}.0.0"


def array_metadata(marker: Marker, replicates: int) -> bytes:
    block, width = marker.block, marker.width
    metadata = {
        "zarr_format": 2,
        "shape": [replicates, len(block.methods), width],
        "chunks": [block.size, len(block.methods), width],
        "dtype": "<f8",
        "order": "C",
        "fill_value": "NaN",
        "filters": None,
        "compressor": _CODEC.get_config(),
    }
    return json.dumps(metadata).encode()


def encode(rows: Floats, warned: Floats) -> bytes:
    return bytes(_CODEC.encode(np.concatenate([rows, warned[..., None]], axis=-1, dtype="<f8")))


def read_chunk(folder: Path, marker: Marker) -> bytes:
    path = chunk_path(folder, marker)
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        content = None
    if content is None or zlib.crc32(content) != marker.checksum:
        raise DamagedChunkError(f"{path} is missing or damaged; `covsim resume` will recompute it")
    return content


def decode(marker: Marker, content: bytes, width: int) -> tuple[Floats, Floats]:
    """The rows, with NaN for variables that the layout has gained since; and the column of warnings."""
    stored = np.frombuffer(_CODEC.decode(content), "<f8").reshape(marker.block.size, len(marker.block.methods), -1)
    rows, warned = (stored[..., :-1], stored[..., -1]) if marker.width else (stored, np.zeros(stored.shape[:2]))
    if rows.shape[-1] < width:
        rows = np.pad(rows, [(0, 0), (0, 0), (0, width - rows.shape[-1])], constant_values=np.nan)
    return rows, warned
