"""The main problem on a folder of shards."""

from balloc._planning.allocate_shards.solver import ShardedResult, solve_shards

__all__ = ["ShardedResult", "solve_shards"]
