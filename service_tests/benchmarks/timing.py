"""Processor time, which other programs disturb less than the clock."""

import time


def timed(function, *arguments, repeats=1):
    """The result, and the least processor time."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - began)
    return result, min(times)
