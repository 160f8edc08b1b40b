import signal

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
