from balloc._base.run import Run
from balloc._base.validate import Floats
from balloc._general.budget.bids import Bids

# Returns the amounts, the budget prices, the supply prices, the bound, and counts of the work.
def transport(
    bids: Bids, eps: float, phases: bool, most_passes: float, run: Run, /
) -> tuple[Floats, Floats, Floats, float, dict[str, int]]: ...
