"""Serving with counts: a `CountingServer` follows a `Bundle`, and reports in a `Tally`.

Servers import this package, so it needs NumPy only.
"""

from balloc._delivery.counting.bundle import Bundle
from balloc._delivery.counting.sample import Sample
from balloc._delivery.counting.server import CountingServer
from balloc._delivery.counting.tally import Tally

__all__ = ["Bundle", "CountingServer", "Sample", "Tally"]
