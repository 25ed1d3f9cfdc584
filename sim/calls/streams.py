"""The random numbers of a call.

They depend on four numbers: the study's seed, the stream of the scenario's data, the replicate, and the stream of the
design, method or score that is called. Saved results must be reproducible, so none of this may ever change.
"""

import numpy as np

from sim.config.trees import Tree, stable_hash
from sim.usercode import global_generators

#: The stream of the call that draws the sample.
OF_SAMPLE = 0


def of_data(design: Tree, n: int) -> int:
    return stable_hash([design, n])


def generator(seed: int, data_stream: int, replicate: int, stream: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(data_stream, replicate, stream))
    return np.random.Generator(np.random.PCG64(sequence))


def seed_globals(seed: int, data_stream: int, replicate: int, stream: int) -> None:
    global_generators.seed(seed, data_stream, replicate, stream)
