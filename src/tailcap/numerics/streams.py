"""Random numbers: one reproducible stream for each block of scenarios, and a vectorised generator for kernels."""

import math
import zlib

import numpy as np

from tailcap.numerics.arrays import Bits, Floats, Index
from tailcap.numerics.elementary import float_of, log, normal_quantile, on_circle
from tailcap.numerics.jit import inlined, kernel, on_demand

LANES = 32
"""Independent generators that advance side by side. Buffers are filled in multiples of this."""

_BLOCK_PATH = 2  # a block's stream is named by the branch of the run and the block's number


def stream(seed: int, *path: int) -> np.random.Generator:
    """The generator at `path` under `seed`. Different paths give independent streams."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=path)))


def keyed(generator: np.random.Generator, name: str) -> np.random.Generator:
    """The stream with this name below a `stream`, whatever has been drawn from that."""
    parent = generator.bit_generator.seed_seq
    assert isinstance(parent, np.random.SeedSequence)
    sequence = np.random.SeedSequence(parent.entropy, spawn_key=(*parent.spawn_key, zlib.crc32(name.encode())))
    return np.random.Generator(np.random.SFC64(sequence))


def block_seed(generator: np.random.Generator) -> np.uint64:
    """A seed that a block's `stream` has in common with all that are `keyed` below it."""
    own = generator.bit_generator.seed_seq
    assert isinstance(own, np.random.SeedSequence)
    sequence = np.random.SeedSequence(own.entropy, spawn_key=(*own.spawn_key[:_BLOCK_PATH], 0))
    return np.uint64(sequence.generate_state(1, np.uint64)[0])


def lanes(generator: np.random.Generator) -> Bits:
    """The state of `LANES` SFC64 generators: the words a, b, c and the counter, `LANES` of each."""
    return generator.bit_generator.random_raw(4 * LANES)


def normals(generator: np.random.Generator, count: int) -> Floats:
    """Standard normals, several times faster than the generator's own."""
    out = np.empty(-(-count // LANES) * LANES)
    fill_normal(lanes(generator), out)
    return out[:count]


@inlined
def word_at(seed: np.uint64, index: Index) -> np.uint64:
    """Any word of the SplitMix64 stream with this seed, without those before it."""
    word = seed + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def uniform_at(seed: np.uint64, index: Index) -> float:
    """The same as a uniform on (0, 1)."""
    return float_of((word_at(seed, index) >> np.uint64(12)) | np.uint64(0x3FF << 52)) - (1.0 - 2.0**-53)


@on_demand
def fill_keyed_normal(seed: np.uint64, key: Index, first: int, out: Floats) -> None:
    """The standard normals from place `first` on of the stream with this key. Anybody can draw them again."""
    own = word_at(seed, key)
    for s in range(len(out)):
        out[s] = uniform_at(own, first + s)
    for s in range(len(out)):
        out[s] = normal_quantile(out[s])


@kernel
def fill_uniform(state: Bits, out: Floats, count: int) -> None:
    """Write at least `count` uniforms on (0, 1) to `out`, which has room for the next multiple of `LANES`."""
    for start in range(0, count, LANES):
        row = out[start : start + LANES]
        for lane in range(len(row)):
            a, b, c, counter = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
            word = a + b + counter
            state[lane] = b ^ (b >> np.uint64(11))
            state[LANES + lane] = c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            state[3 * LANES + lane] = counter + np.uint64(1)
            row[lane] = float_of((word >> np.uint64(12)) | np.uint64(0x3FF << 52)) - (1.0 - 2.0**-53)


@kernel
def fill_exponential(state: Bits, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of `LANES`, with standard exponentials."""
    fill_uniform(state, out, len(out))
    for i in range(len(out)):
        out[i] = -log(out[i])


@kernel
def fill_normal(state: Bits, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of `LANES`, with standard normals (Box and Muller 1958)."""
    fill_uniform(state, out, len(out))
    first, second = out[: len(out) // 2], out[len(out) // 2 :]
    for i in range(len(first)):
        first[i] = math.sqrt(-2.0 * log(first[i]))
    for i in range(len(first)):
        cosine, sine = on_circle(second[i] - 0.5)
        first[i], second[i] = first[i] * cosine, first[i] * sine
