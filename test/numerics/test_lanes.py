import numpy as np

from koopman_reach_safe.numerics.compiled import numba
from koopman_reach_safe.numerics.lanes import (
    WIDTH,
    bits,
    least,
    load,
    lowest_bit,
    spread,
    store,
    unflagged,
    where,
)


def test_lanes_compute_as_numpy_does():
    @numba.njit
    def compute(singles, doubles, flags, found):
        a, b = load(singles, 1), load(doubles, 3)
        is_chosen = (a < b) & (a > 0.1) & unflagged(flags, 2, np.uint32(4))
        store(found, 1, where(is_chosen, (a + b) * 2 - 1 / b, spread(7)))
        return least(b), lowest_bit(bits(is_chosen) | 1 << WIDTH)

    for random in map(np.random.default_rng, range(20)):
        singles, doubles = random.random(12, np.float32), random.random(12)
        flags, found = random.integers(16, size=12, dtype=np.uint32), np.zeros(WIDTH + 2)
        a, b = singles[1:][:WIDTH].astype(float), doubles[3:][:WIDTH]
        is_chosen = (a < b) & (a > 0.1) & (flags[2:][:WIDTH] & 4 == 0)
        assert compute(singles, doubles, flags, found) == (
            b.min(),
            np.append(is_chosen, True).argmax(),
        )
        assert np.allclose(found, np.pad(np.where(is_chosen, (a + b) * 2 - 1 / b, 7), 1))
