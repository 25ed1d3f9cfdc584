"""A block's values on disk: one chunk of a zarr array with dimensions (replicate, method, column).

Blocks of one size share an array, so each block is exactly one chunk and no chunk is ever rewritten
in part. Workers compress, and the driver only writes the bytes.
"""

import json
import zlib
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from estimators._types import Floats
from estimators.errors import InputError
from sim.store.journal import Block, Marker

_CODEC = Blosc(cname="lz4", clevel=1, shuffle=Blosc.SHUFFLE)
GROUP = b'{"zarr_format": 2}'


class DamagedChunkError(InputError):
    """A committed chunk is missing or fails its checksum."""


def chunk_path(folder: Path, block: Block) -> Path:
    methods = "-".join(map(str, block.methods))
    if len(methods) > 100:
        methods = f"{len(block.methods)}x{zlib.crc32(methods.encode()):08x}"
    return (
        folder / f"scenario{block.scenario}" / f"methods{methods}.by{block.size}" / f"{block.start // block.size}.0.0"
    )


def array_metadata(block: Block, width: int, replicates: int) -> bytes:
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


def encode(rows: Floats) -> bytes:
    return bytes(_CODEC.encode(np.ascontiguousarray(rows, dtype="<f8")))


def read_chunk(folder: Path, marker: Marker) -> Floats:
    path = chunk_path(folder, marker.block)
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        content = None
    if content is None or zlib.crc32(content) != marker.checksum:
        raise DamagedChunkError(f"{path} is missing or damaged; `covsim resume` will recompute it")
    return np.frombuffer(_CODEC.decode(content), "<f8").reshape(marker.block.size, len(marker.block.methods), -1)
