import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hetcd_xr.lazy import shared_blocks
from hetcd_xr.lazy.shared_blocks import read_shared
from hetcd_xr.lazy.windows import blocks, grow

IMAGE = np.arange(2600 * 2300, dtype="i4").reshape(1, 2600, 2300)


def reader(block):
    key, decoded = uuid.uuid4(), []

    def decode(window):
        decoded.append(IMAGE[:, *window].size)
        return IMAGE[:, *window].copy()

    return lambda window: read_shared(key, IMAGE.shape, IMAGE.dtype, block, decode, window), decoded


@given(st.sampled_from([(1, 2300), (64, 64), (300, 500), (1024, 1024)]), st.integers(0, 999))
def test_any_windows_read_true(block, seed):
    read, rng = reader(block)[0], np.random.default_rng(seed)
    for _ in range(3):
        window = tuple(
            slice(*sorted(map(int, rng.choice(n + 1, 2, False)))) for n in IMAGE.shape[1:]
        )
        np.testing.assert_array_equal(read(window), IMAGE[:, *window])


def test_haloed_tiles_decode_each_block_once():
    for block in ((512, 512), (1, 2300)):
        read, decoded = reader(block)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(read, (grow(w, 60, IMAGE.shape) for w in blocks(IMAGE.shape, 1024))))
        assert sum(decoded) == IMAGE.size


def test_nothing_is_kept_once_every_tile_has_been_read():
    read, before = reader((512, 512))[0], set(shared_blocks._kept)
    for window in blocks(IMAGE.shape, 1024):
        read(grow(window, 60, IMAGE.shape))
    assert set(shared_blocks._kept) <= before
