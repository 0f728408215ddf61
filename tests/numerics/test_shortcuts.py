import pickle

import numpy as np
from numba import njit

from hlba_hpc.numerics.shortcuts import Shortcuts


def test_a_kernel_is_called_directly_once_numba_has_seen_its_types():
    call, last = Shortcuts(), njit(lambda x: x[-1])
    assert [call(last)(np.arange(n, dtype=float)) for n in (2, 3, 4)] == [1, 2, 3]
    assert call(last) is not last
    assert pickle.loads(pickle.dumps(call))(last) is last


def test_a_kernel_with_several_forms_is_left_to_numba():
    call, last, values = Shortcuts(), njit(lambda x: x[-1]), np.arange(6.0)
    last(values)
    assert [call(last)(values[::2]) for _ in range(3)] == [4, 4, 4]
