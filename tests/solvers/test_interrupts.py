import signal

import numpy as np
import pytest

from fleetsweep.solvers.backends import load_model
from fleetsweep.solvers.linear import ProgramBuilder


def test_ctrl_c_stops_a_search_as_an_interrupt():
    # Market splitting: small, and far too hard to finish.
    weights = np.random.default_rng(0).integers(0, 100, (5, 40))
    builder = ProgramBuilder()
    halves = weights.sum(axis=1) // 2
    rows = builder.rows(5, halves, halves)
    builder.entries(rows[:, None], builder.columns(40, upper=1, integer=True), weights)
    calls = []

    def press_once(objective, bound):
        calls.append(bound)
        if len(calls) == 1:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            load_model(builder.build(), "highs").search(0, nodes=5000, watcher=press_once)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) < 10
