"""What the pacer has counted, and what it learns from that.

Times in this package are local: on the forecast's clock.
"""
