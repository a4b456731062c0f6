"""The book: the contracts, with their rules, flights and terms.

Servers import `terms` and `pacing`, which need NumPy only.
"""
