"""Timing, time limits, peak memory and tables, for the comparisons. They need Linux."""

import ctypes
import multiprocessing
import re
import time
from pathlib import Path

import numpy as np


def timed(action, repeats=3):
    """The best time in seconds, and the last answer."""
    best, answer = np.inf, None
    for _ in range(repeats):
        answer, began = None, time.perf_counter()
        answer = action()
        best = min(best, time.perf_counter() - began)
    return best, answer


def apart(action, seconds=None):
    """Run in a child process. Returns None if it is still running at the limit."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(False)
    child = context.Process(target=lambda: sender.send(action()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        raise RuntimeError("the child process failed") from None
    finally:
        child.kill()
        child.join()


def memory(field="VmHWM"):
    """This process's peak, or with VmRSS its present, resident bytes."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def extra_memory(action):
    """The peak bytes that an action adds, its seconds, and its answer."""
    ctypes.CDLL(None).malloc_trim(0)  # or the action would reuse pages that are counted already
    Path("/proc/self/clear_refs").write_text("5")
    before = memory("VmRSS")
    seconds, answer = timed(action, 1)
    return memory() - before, seconds, answer


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def versus(peer, ours):
    """A peer's seconds, and how many times ours that is."""
    return f"{figure(peer)} ({figure(peer / ours)}x)"


def header(*names):
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}", flush=True)


def row(*cells):
    texts = (
        figure(cell) if isinstance(cell, float) else f"{cell:,}" if isinstance(cell, int) else cell
        for cell in cells
    )
    print(f"| {' | '.join(texts)} |", flush=True)
