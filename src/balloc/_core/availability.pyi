from balloc._base.run import Run
from balloc._base.validate import Floats, Indices

# `claims` is a balloc._planning.booking.desk.schedules.Claims. Every table has a row for each of
# `periods`, and comes back flat.

class Holdings:
    def __init__(self, supply: Floats, /) -> None: ...
    def copy(self) -> Holdings: ...
    def keep(self, most: Floats, /) -> None: ...

# Returns what is still wanted.
def fill_each(
    claims: object, periods: Indices, holdings: list[Holdings], wanted: Floats, run: Run, /
) -> Floats: ...

# Returns what is still wanted, the links' residual capacities, and the vertices of the cut.
def fill_linked(
    claims: object,
    periods: Indices,
    holdings: list[Holdings],
    wanted: Floats,
    heads: Indices,
    capacities: Floats,
    run: Run,
    /,
) -> tuple[Floats, Floats, Indices]: ...
def room_in_each(
    claims: object, periods: Indices, holdings: list[Holdings], limits: Floats, run: Run, /
) -> Floats: ...
def audiences(claims: object, periods: Indices, traffic: Floats, run: Run, /) -> Floats: ...
def takings(
    claims: object, periods: Indices, amounts: Floats, parts: Floats, run: Run, /
) -> Floats: ...
