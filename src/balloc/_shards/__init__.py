"""Shards: their folder, and the ways to run over them, in this process or on a Dask cluster."""
