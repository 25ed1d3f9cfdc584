"""The random numbers of a call.

They depend on four numbers: the study's seed, the stream of the scenario's data, the replicate, and the stream of the
design, method or score that is called. A call on a stack has the numbers of its first replicate. Saved results must be
reproducible, so none of this may ever change.
"""

import numpy as np

from estimators.common.types import Ints
from sim.config.plan import STREAM
from sim.config.trees import Tree, merged, stable_hash
from sim.usercode import global_generators
from sim.vectorising import VECTORISED

#: The stream of the call that draws the sample.
OF_SAMPLE = 0


def of_data(design: Tree, n: int) -> int:
    """The stream of a scenario's samples. It depends on n and on the design's config, or on its `_stream_` alone.

    A `_stream_` that is a dict gives the stream that the design would have with those settings.
    """
    stream = design.get(STREAM)
    if stream is None or isinstance(stream, dict):
        return stable_hash([as_for_stream(design), n])
    return stable_hash([stream, n])


def as_for_stream(design: Tree) -> Tree:
    return merged(
        {key: value for key, value in design.items() if key not in (STREAM, VECTORISED)}, design.get(STREAM) or {}
    )


def generator(seed: int, data_stream: int, replicate: int, stream: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(data_stream, replicate, stream))
    return np.random.Generator(np.random.PCG64(sequence))


def generators_of_samples(seed: int, data_stream: int, replicates: Ints) -> list[np.random.Generator]:
    """The streams of `generator`, in half the time. Their seed sequences do not show the four numbers.

    A seed sequence hashes 32-bit words: those of the seed, padded to four, and then those of each number of the key.
    """
    first_words = np.array([*_words(seed, at_least=4), *_words(data_stream)], np.uint32)
    words = np.empty((len(replicates), first_words.size + 2), np.uint32)
    words[:, :-2], words[:, -2], words[:, -1] = first_words, replicates, OF_SAMPLE
    return [np.random.Generator(np.random.PCG64(np.random.SeedSequence(own))) for own in words]


def _words(number: int, at_least: int = 1) -> list[int]:
    count = max(-(-number.bit_length() // 32), at_least)
    return [(number >> (32 * place)) & 0xFFFFFFFF for place in range(count)]


def seed_globals(seed: int, data_stream: int, replicate: int, stream: int) -> None:
    global_generators.seed(seed, data_stream, replicate, stream)
