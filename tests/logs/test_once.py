"""Each impression counts once, whatever history its logs have."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import balloc
from balloc._base.archive import Archive
from balloc._delivery.logs import Ledger, ids, memory, read_log, spool, traces
from balloc._io.values.clock import ZONELESS
from tests.logs.books import START, Books, served, totals

FORMAT_1 = Path(__file__).parent / "formats" / "1.npz"
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def little_room(monkeypatch):
    """Bounds that a test's logs exceed many times."""
    for module, name, value in (
        (traces, "MOST_WITNESSES", 400),
        (traces, "MOST_CELLS", 600),
        (ids, "MOST_IDS", 300),
        (spool, "_ROWS_IN_MEMORY", 100),
    ):
        monkeypatch.setattr(module, name, value)


def rows(*cells, **columns):
    """From (time of day, contract, count)."""
    time, contract, count = zip(*cells, strict=True)
    times = [f"2027-03-01 {each}" for each in time]
    return pd.DataFrame({"time": times, "contract": contract, "count": count, **columns})


def exports(log, random):
    """Versions of one server's log: it grows, and is cut, overlapped, shuffled and corrected.

    A twentieth of its rows reach it late.
    """
    arrival = np.arange(len(log)) + (random.random(len(log)) < 0.05) * random.integers(
        0, 300, len(log)
    )
    fed, first = 200, 0
    while first is not None:
        export = log[arrival < fed]
        match random.integers(4):
            case 0:
                yield export.sample(frac=1, random_state=random)
            case 1:
                yield export
                yield export.iloc[: random.integers(100, len(export))]
            case 2:  # since an hour that starts before any row that is still to come
                yield export[export.time >= log.time[max(first - 300, 0)].floor("h")]
            case 3:
                yield export.assign(section=export.section.mask(export.index % 97 == 0, "home"))
        first, fed = (
            (None, 0)
            if len(export) == len(log)
            else (min(fed, len(log) - 1), fed + random.integers(1, 900))
        )


def check_history(seed, unit, servers, named, with_ids=False):
    random, books = np.random.default_rng(seed), Books()
    logs = [served(2000, [seed, k], unit) for k in range(servers)]
    for k, log in enumerate(logs):
        if named:
            log["server"] = f"s{k}"
        if with_ids:
            log["impression_id"] = [f"{k}-{row}" for row in log.index]
    waiting, counted = [exports(log, random) for log in logs], 0
    while waiting:
        source = waiting[random.integers(len(waiting))]
        if (export := next(source, None)) is None:
            waiting.remove(source)
        else:
            counted += books.record(export)
            books.reopen()
    whole = pd.concat(logs)
    assert (counted, books.delivered.tolist()) == (len(whole), totals(whole))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["ms", "s", "min"]), st.integers(1, 3), st.booleans())
def test_any_history_counts_each_row_once(seed, unit, servers, named):
    check_history(seed, unit, servers, named)


@pytest.mark.filterwarnings("ignore:.*had the same impression_id")
@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_so_it_does_when_only_samples_and_hours_are_remembered(little_room, seed, with_ids):
    check_history(seed, "s", 2, seed % 2, with_ids)


def test_the_stored_size_does_not_grow_with_traffic(little_room):
    sizes = []
    for size in 2000, 20_000:
        books, log = Books(), served(size, hours=6).rename_axis("impression_id").reset_index()
        for _, part in log.groupby(log.time.dt.hour):
            books.record(part)
        assert books.record(log) == 0
        assert books.delivered.tolist() == totals(log)
        sizes.append(books.reopen())
    assert max(sizes) < 24 * (400 + 600) + 16 * 300 + 3000


def test_logs_whose_cells_are_gone_are_still_known(little_room, monkeypatch):
    monkeypatch.setattr(traces, "MOST_CELLS", 16)
    books, log = Books(), served()
    assert [books.record(log[:1500]), books.record(log[700:]), books.record(log)] == [1500, 500, 0]
    assert books.record(served(seed=1)) == 2000


@pytest.mark.parametrize("unit", ["ms", "s", "min", "h"])
def test_servers_that_take_turns_all_count(unit):
    books, log = Books(), served(5000, unit=unit)
    for _, step in log.groupby(log.time.dt.hour // 3):
        for server in range(3):
            books.record(step.iloc[server::3])
    assert books.record(log) == 0
    assert books.delivered.tolist() == totals(log)


@pytest.mark.parametrize("unit", ["s", "min"])
def test_logs_that_follow_each_other_may_share_an_instant(unit):
    books, log = Books(), served(5000, unit=unit, hours=1)
    assert sum(books.record(log[first : first + 250]) for first in range(0, 5000, 250)) == 5000


def test_an_export_may_start_with_the_last_row_of_the_one_before():
    books, log = Books(), served(100, unit="ms")
    assert [books.record(log[:41]), books.record(log[40:])] == [41, 59]


@pytest.mark.parametrize("unit", ["s", "min"])
def test_late_rows_count_alone_and_are_then_known_within_the_whole(unit):
    books, log = Books(), served(unit=unit)
    late = log.index % 10 == 0
    assert [books.record(log[~late]), books.record(log[late]), books.record(log)] == [1800, 200, 0]


def test_a_part_of_a_recorded_log_is_nothing_new():
    books, log = Books(), served()
    books.record(log)
    assert books.record(log.sample(frac=0.3, random_state=0)) == 0
    assert books.record(log[log.section == "news"]) == 0


@pytest.mark.parametrize(
    ("logs", "counted"),
    [
        ([[("10:00", "a", 5)], [("10:00", "a", 8)], [("10:00", "a", 5)]], [5, 3, 0]),
        ([[("10:00", "a", 5)], [("10:00", "a", 8), ("11:00", "a", 2)]], [5, 5]),
        (
            [[("10:00", "a", 5), ("10:00", "b", 9)], [("10:00", "a", 8), ("10:00", "b", 4)]],
            [14, 12],
        ),
        ([[("10:00", "a", 1), ("10:05", "b", 1)], [("10:00", "a", 1), ("10:05", "a", 1)]], [2, 2]),
        *(
            (
                [
                    [(f"1{k}:00", "a", count) for k, count in enumerate(counts)]
                    for counts in ([100] * 3, later)
                ],
                [300, new],
            )
            for later, new in (
                ([100, 99, 100], 0),
                ([40, 100, 100], 0),
                ([100, 130, 100], 30),
                ([90, 80, 110], 280),
            )
        ),
    ],
)
def test_counts_that_grow_or_are_corrected(logs, counted):
    books = Books()
    assert [books.record(rows(*log)) for log in logs] == counted


def test_a_report_that_may_be_another_servers_is_told_unless_it_names_its_server():
    first, second = (
        rows(("10:00", "a", 5), ("10:00", "b", 3)),
        rows(("10:00", "a", 8), ("10:00", "b", 4)),
    )
    books = Books()
    books.record(first)
    with pytest.warns(balloc.BallocWarning, match="add a column 'server'"):
        assert books.record(second) == 4
    named = [first.assign(server="x"), second.assign(server="y"), second.assign(server="x")]
    assert list(map(Books().record, named)) == [8, 12, 4]


def test_a_log_is_the_same_in_every_form(tmp_path):
    log = served(50).assign(
        spot_price=0.5,
        score=np.float32(0.1),
        member=True,
        region=["NA", "EU"] * 25,
        age=[30, None] * 25,
        born=pd.Timestamp("2001-02-03"),
        segments=[["x", "y"], []] * 25,
    )
    log.assign(spot_price="0.50", member="TRUE").to_csv(tmp_path / "log.csv")
    log.to_csv(tmp_path / "comma.csv", sep=";", decimal=",", index=False)
    log.sample(frac=1, random_state=0).to_parquet(tmp_path / "log.parquet")
    forms = [
        *(tmp_path / name for name in ("log.csv", "comma.csv", "log.parquet")),
        pd.read_csv(tmp_path / "log.csv"),
        log.sort_values("section")[log.columns[::-1]],
        pa.Table.from_pandas(log.sort_values("contract")),
        log.assign(contract=log.contract.map({"a": 0, "b": 1, "": -1})),
        log.assign(time=log.time.astype("datetime64[s]").astype("int64")),
        log.to_dict("records"),
    ]
    assert list(map(Books().record, forms)) == [50] + [0] * (len(forms) - 1)


@pytest.mark.filterwarnings("ignore:.*may be cut short")
@pytest.mark.parametrize("last", ["contract", "count", "time", "section", "impression_id"])
def test_a_file_may_be_read_at_any_byte_of_its_last_line(last, tmp_path):
    log = served(5).assign(contract="c12", section="café", count=25)
    if last == "impression_id":
        log[last] = range(1000, 1005)
    text = log[[*log.columns.drop(last), last]].to_csv(index=False).encode()
    for lacking in range(1, len(text.splitlines()[-1]) + 2):
        books, counted = Books(["c1", "c12"]), 0
        for content in text[:-lacking], text:
            (tmp_path / "log.csv").write_bytes(content)
            counted += books.record(tmp_path / "log.csv")
        assert (counted, books.delivered.tolist()) == (125, [0, 125]), text[:-lacking]


def test_a_whole_last_line_needs_no_line_break(tmp_path):
    (tmp_path / "log.csv").write_text("time,contract\n2027-03-01 10:00,a\n2027-03-01 10:01,b")
    assert Books().record(tmp_path / "log.csv") == 2


def test_an_id_counts_once_at_whatever_time():
    books = Books()
    assert books.record(rows(("10:00:00", "a", 1), impression_id="x")) == 1
    assert (
        books.record(rows(("10:00:02", "a", 1), ("10:00:02", "a", 1), impression_id=["x", "y"]))
        == 1
    )


@pytest.mark.parametrize("together", [False, True])
def test_servers_that_number_their_own_rows_are_told(together):
    logs = [
        served(20, seed).assign(contract="a", section="", impression_id=range(20))
        for seed in (0, 1)
    ]
    books = Books()
    books.record([] if together else logs[0])
    with pytest.warns(balloc.BallocWarning, match="20 rows .* the same impression_id"):
        books.record(logs if together else logs[1])


def test_events_differ_by_their_name_and_go_by_their_own_id():
    books, log = Books(), rows(("10:00", "a", 1), impression_id="x")
    events = [log.assign(event=name) for name in ("click", "viewable", "Click")]
    assert [books.record(each, events=True) for each in events] == [1, 1, 0]
    clicks = [log.assign(event="click", event_id=number) for number in (1, 2, 1)]
    assert [books.record(each, events=True) for each in clicks] == [1, 1, 0]


def test_a_log_that_is_given_up_halfway_changes_nothing():
    books, log = Books(), served()
    books.record(log[:500])
    parts = [log[:1000], log[1000:]]
    next(iter(books.ledger.enter(read_log(parts, ZONELESS, contracts=books.ids))))
    assert books.record(parts) == 1500


def test_rows_as_old_as_a_forgotten_log_are_passed_over_with_a_warning(monkeypatch):
    monkeypatch.setattr(memory, "MOST_TRACES", 2)
    books, log = Books(), served(300)
    for first in 0, 100, 200:
        books.record(log[first : first + 100])
    with pytest.warns(balloc.BallocWarning, match="100 impressions are passed over"):
        assert books.record(log) == 0


def test_it_knows_up_to_when_logs_have_come():
    books, now = Books(), (START + 12 * HOUR).value // 1000
    assert books.ledger.until(now) is None
    stray = pd.DataFrame({"time": ["2028-03-01 10:00"], "contract": "", "count": 1, "server": "x"})
    books.record(pd.concat([rows(("10:00", "a", 1), server="x"), stray]))
    assert books.ledger.until(now) == (START + 10 * HOUR).value // 1000
    books.record(rows(("08:00", "a", 1), ("01:00", "a", 1), server=["slow", "stopped"]))
    assert books.ledger.until(now) == (START + 8 * HOUR).value // 1000


def test_what_a_state_of_format_1_had_recorded_does_not_count_again():
    """The stored pacer recorded each of these three logs up to its 150th row."""
    first, second = served(200, 0, "min", 3), served(200, 1, "min", 3).assign(spot_price=0.5)
    numbered = served(200, 2).assign(impression_id=range(200))
    books = Books(ledger=Ledger.from_format_1(Archive("1", FORMAT_1.read_bytes(), "pacer", 1)))
    books.reopen()
    logs = first[:150], first[:170], first[::-1], second, second, numbered[100:], numbered
    assert list(map(books.record, logs)) == [0, 20, 30, 50, 0, 50, 0]
    assert books.record(served(200, 3, "min", 3)) == 200


def test_many_impressions_that_wait_for_their_line_break_are_told(tmp_path):
    (tmp_path / "log.csv").write_text("time,count,contract\n2027-03-01,5,a\n2027-03-01,400,")
    with pytest.warns(balloc.BallocWarning, match="line 3: this last line has no line break"):
        assert Books().record(tmp_path / "log.csv") == 5
