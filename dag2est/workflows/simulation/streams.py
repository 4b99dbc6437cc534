"""Independent streams of random numbers from one seed, so that no result depends on who computes it, or when."""

from enum import IntEnum

from numpy.random import Generator, SeedSequence, default_rng


class Stream(IntEnum):
    REPETITION = 0
    TRUTH = 1
    MECHANISM = 2
    PILOT = 3


def generator(seed: int, stream: Stream, *position: int) -> Generator:
    return default_rng(SeedSequence(seed, spawn_key=(int(stream), *position)))
