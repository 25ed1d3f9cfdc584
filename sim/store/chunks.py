"""A block's values on disk: one chunk of a zarr array with dimensions (replicate, method, column).

Blocks of one size share an array, so each block is exactly one chunk and no chunk is ever rewritten
in part. Workers compress, and the driver only writes the bytes. A shard has many small blocks, and a study may have
many shards, so a shard appends its chunks to one file instead.
"""

import json
import math
import os
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.store.journal import Marker
from sim.studies.outputs import Outputs

_CODEC = Blosc(cname="lz4", clevel=1, shuffle=Blosc.SHUFFLE)
PACK = "chunks.bin"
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


def encode(rows: Floats, outputs: Outputs, notes: Sequence[Floats]) -> bytes:
    """`notes` are the last columns: that of the readings if there are any, and that of the warnings."""
    parts = [rows, *(values.reshape(*rows.shape[:2], -1) for values in (*outputs.values(), *notes))]
    return bytes(_CODEC.encode(np.concatenate(parts, axis=-1, dtype="<f8")))


def append_to_pack(folder: Path, blocks: Sequence[tuple[Marker, bytes]]) -> list[Marker]:
    """Append the chunks and flush them to the disk. Returns their markers, each with its place."""
    markers = []
    with (folder / PACK).open("ab") as file:
        for marker, content in blocks:
            markers.append(replace(marker, place=[file.tell(), len(content)]))
            file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return markers


def read_chunk(folder: Path, marker: Marker) -> bytes:
    path = folder / PACK if marker.place else chunk_path(folder, marker)
    offset, length = marker.place or (0, -1)
    try:
        with path.open("rb") as file:
            file.seek(offset)
            content = file.read(length)
    except FileNotFoundError:
        content = None
    if content is None or zlib.crc32(content) != marker.checksum:
        raise DamagedChunkError(f"{path} is missing or damaged; `covsim resume` will recompute it")
    return content


def decode(marker: Marker, content: bytes, width: int) -> tuple[Floats, Outputs, Floats, Floats]:
    """Return the rows, the outputs, and the columns of the readings and of the warnings.

    Variables that were added to the layout after the chunk was written are NaN.
    """
    stored = np.frombuffer(_CODEC.decode(content), "<f8").reshape(marker.block.size, len(marker.block.methods), -1)
    rows, warned = (stored[..., :-1], stored[..., -1]) if marker.width else (stored, np.zeros(stored.shape[:2]))
    rows, read = (rows[..., :-1], rows[..., -1]) if marker.readings else (rows, np.zeros(stored.shape[:2]))
    outputs = {}
    for name, shape, _ in reversed(marker.outputs):
        rows, own = np.split(rows, [-math.prod(shape)], axis=-1)
        outputs[name] = own.reshape(*rows.shape[:2], *shape)
    if rows.shape[-1] < width:
        rows = np.pad(rows, [(0, 0), (0, 0), (0, width - rows.shape[-1])], constant_values=np.nan)
    return rows, outputs, read, warned
