import signal
import subprocess
import sys

import pytest

from nlosloc.models import interrupts


@pytest.mark.parametrize(("signals", "expected"), [(1, ["written"]), (2, [])])
def test_a_first_interrupt_waits_for_a_deferred_block_and_a_second_does_not(signals, expected):
    done, usual = [], signal.signal(signal.SIGINT, interrupts._interrupt)

    def write():
        with interrupts.deferred():
            for _ in range(signals):
                signal.raise_signal(signal.SIGINT)
            done.append("written")

    try:
        with pytest.raises(KeyboardInterrupt):
            write()
    finally:
        signal.signal(signal.SIGINT, usual)
        interrupts.accept()
    assert done == expected


BOMBARDED = """
import signal
import numba
import numpy as np
from nlosloc.inference.density import Mixture
from nlosloc.models import interrupts

def main():
    build, values = numba.njit(lambda values: Mixture(values, values, values)), np.zeros(3)
    build(values)
    signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGTERM))
    for k in range(300):
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 + 1e-6 * k)
            while True:
                build(values)
        except KeyboardInterrupt:
            interrupts.accept()

interrupts.run(main)
"""


def test_a_signal_while_numba_builds_its_result_is_an_interrupt_and_no_crash():
    done = subprocess.run([sys.executable, "-c", BOMBARDED], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
