"""What a store does. docs/store-format.md has the layouts, and the rules that both stores keep.

A store never looks inside a plan, a tally or a user's counts. It does keep accounts: for each
contract, and for each day of a daily cap, a limit, what was spent, and what each worker holds on
lease. Invariant: a lease grows only while spent + leased <= limit. Each method is atomic.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from balloc._base.errors import StoreError

FORMAT = 1
# A store and a planner recall a worker's last tally for this long, and a worker repeats none that
# is half as old.
REMEMBERED_SECONDS = 2 * 24 * 3600
# A call that no request waits for fails after this long.
PATIENCE_SECONDS = 5.0
# Lua counts in doubles, so sums of amounts, and instants, must stay below 2**53.
MOST_AMOUNT = 2**50
NEVER = 2**53 - 1


def account_name(contract_key: int, day: int | None = None) -> str:
    """The account of a contract's demand, or of its daily cap on a local day since 1970."""
    return f"{contract_key:016x}" if day is None else f"{contract_key:016x}@{day}"


def any_day(account: str) -> str:
    """The name of the limit that holds on days that have none of their own."""
    return account[:17]


def day_of(account: str) -> int | None:
    return int(account[17:]) if account[17:] else None


@dataclass(frozen=True)
class Header:
    epoch: str = ""  # drawn when the store is first written, so it changes if the store is emptied
    planner: str = ""
    version: str = ""  # of the plan; empty if there is none
    published: int = 0  # when it came, in microseconds on the store's clock
    made: int = -NEVER  # the instant of the plan, on the requests' time
    made_before: int = -NEVER  # that of the last earlier plan
    position: int = 0  # of the latest tally
    read: int = 0  # the planner has counted the tallies up to here
    deleted: int = 0  # and those up to here are gone
    requests: int = 0  # in all tallies ever

    @classmethod
    def of(cls, store: str, stored: Mapping[str, Any]) -> Header:
        if stored and str(stored.get("format")) != str(FORMAT):
            raise UnusableStoreError(
                f"{store}: the store has format version {str(stored.get('format'))[:20]}, and this"
                f" release reads version {FORMAT}; upgrade balloc"
            )
        try:
            blank = vars(cls())
            return cls(**{key: type(blank[key])(stored[key]) for key in blank if key in stored})
        except (TypeError, ValueError):
            raise StoreError(f"{store}: the store is damaged: its header cannot be read") from None


class UnusableStoreError(StoreError):
    """Trying again will not help: the password is wrong, say."""


class Parcel(NamedTuple):
    """A tally as a worker hands it in."""

    sequence: int
    content: bytes
    requests: int
    spent: dict[str, int]  # by account


class Entry(NamedTuple):
    """A tally as the planner finds it."""

    position: int  # rising, and about the store's time in microseconds
    worker: str
    sequence: int
    content: bytes


class Ask(NamedTuple):
    """A worker's request for one lease. It serves on meanwhile, so it gives up a lease first."""

    account: str
    keep: int  # what it has used since its last tally, or may yet use: it holds at least this
    used: int  # the part of that which is used already
    need: int  # what it could have used in the last interval
    wish: int  # what would carry it through a burst or an outage


@dataclass(frozen=True)
class Report:
    worker: str
    lifetime: float  # of its leases, in seconds
    until: int = NEVER  # their end on the requests' time
    after: int = 0  # the sequence number of the last tally that the store should have from it
    parcels: Sequence[Parcel] = ()
    asks: Sequence[Ask] = ()
    is_whole: bool = True  # it holds no lease that is not in `asks`
    is_leaving: bool = False


@dataclass(frozen=True)
class Reply:
    header: Header
    # If not, nothing was changed: the store lacks some of the worker's tallies, or its leases.
    is_accepted: bool
    sequence: int  # of the last tally that the store has from the worker
    workers: int  # that hold leases
    granted: Sequence[int] = ()  # for each ask, beyond what is used
    scarce: Sequence[str] = ()  # accounts in which there is not enough for every worker


class Books(NamedTuple):
    header: Header
    spent: dict[str, int]  # by account, in all tallies up to header.position
    workers: int  # whose leases have not run out


def grant(ask: Ask, free: int, workers: int, must_yield: bool) -> int:
    """The size of a lease, if `free` is all that is neither spent, used, nor leased to others.

    A need gets up to half of that, and a mere wish a share that leaves room for newcomers. The
    last few impressions go one to a worker, until another worker is found to need them.
    exchange.lua has the same rule.
    """
    if free <= 0 or ask.wish <= 0:
        return 0
    needed = min(ask.need, free if workers == 1 else (free + 1) // 2)
    return max(needed, min(ask.wish, free // (workers + 3)), 0 if must_yield else 1)


class Store(ABC):
    """Threads may share a store. Each method raises StoreError if it cannot be reached."""

    name: str  # for messages; it has no password

    @abstractmethod
    def exchange(self, report: Report) -> Reply:
        """Take a worker's tallies, each once, end leases that have run out, and grant new ones."""

    @abstractmethod
    def plan(self) -> tuple[str, bytes]:
        """The latest plan's version and content."""

    @abstractmethod
    def books(self) -> Books:
        """Makes the store if there is none."""

    @abstractmethod
    def tallies(self, after: int, most: int) -> tuple[Header, list[Entry]]:
        """The first tallies beyond a position."""

    @abstractmethod
    def publish(
        self, seen: Header, new: Header, plan: bytes, limits: Mapping[str, int], closed: list[str]
    ) -> bool:
        """Replace the plan and all limits, and forget what the `closed` accounts spent.

        An account whose leases pass its new limit becomes scarce, so their holders ask again.
        Of `new`, the planner, version and time are used. Another planner starts without the
        tallies that the last one has read. Does nothing, and returns False, if the epoch or the
        planner is no longer the one `seen`.
        """

    @abstractmethod
    def settle(self, seen: Header, read: int, saved: int) -> None:
        """Note how far the planner has read, and delete the tallies up to `saved`.

        Does nothing if the epoch or the planner is no longer the one `seen`.
        """

    @abstractmethod
    def hold_users(self, worker: str, users: Sequence[int], seconds: float) -> list[bytes | None]:
        """Lock users for a worker and return their counts, in one round trip.

        A user whom another worker holds gives None. One worker may hold a user several times.
        """

    @abstractmethod
    def release_users(
        self, worker: str, stamp: int, users: Sequence[tuple[int, bytes, int]]
    ) -> None:
        """Write each user's counts, to be kept for some seconds, and end one hold on the user.

        It waits for no server. Counts of a higher `stamp` stay, and so do those of a later holder.
        """

    @abstractmethod
    def tend_users(self) -> None:
        """Do in the background what would otherwise hold up a request."""

    @abstractmethod
    def close(self) -> None:
        """Drop the connections. A later call makes new ones."""
