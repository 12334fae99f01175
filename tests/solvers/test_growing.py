"""The master's linear program."""

import signal
import threading

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from robustsp.solvers.growing import GrowingLp


def test_ctrl_c_inside_the_simplex_method_does_not_crash_python():
    """The other thread gets to send the signal when this one returns into HiGHS."""
    size = 1500
    lp = GrowingLp()
    lp.add_rows(np.ones(size), np.full(size, np.inf), csr_array((size, 0)))
    entries = csr_array(random_array((size, size), density=0.02, rng=0))
    lp.add_columns(np.ones(size), np.zeros(size), np.full(size, np.inf), entries)
    checkpoints = threading.Semaphore(0)

    def press():
        for _ in range(3):
            checkpoints.acquire()
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        lp.solve(checkpoints.release)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
