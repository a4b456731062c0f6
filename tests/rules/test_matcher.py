"""The compiled parser and matcher against plain ones, on generated rules and values."""

import datetime as dt
import decimal
import fractions
import os
import random
import unicodedata
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import balloc
from balloc._io.values import Reading, column_of, value_of
from balloc._model.rules import Condition, RuleIndex, conditions
from tests.rules import plain_parser
from tests.rules.plain_evaluator import Ambiguous, meets

ROUNDS = int(os.environ.get("BALLOC_MATCHER_ROUNDS", "1"))  # more of them search for longer
INDIA = dt.timezone(dt.timedelta(hours=5, minutes=30))
TEXTS = {
    "numbers": "0|-0|7|007|+7|7.0|7.00|7e0|25|-3|1.5|1.50|1,5|.5|5.|30.000|30,000|1,200.5|1.200,5"
    "|12,34,567|1 200|1'200|1\u00a0200,5|$7|7 $|\u20ac7|US$7|-$7|$-7|EUR 7|7kr|7 K\u010d|70%|0.7"
    "|7k|7000|1.2M|2B|2bn|7M$|7MXN|\uff17|\u22123|1e5|1E-2|1e400|inf|9007199254740993"
    "|9007199254740992|-9007199254740993|123456789012345678901234567890123456789|1e22|1e23",
    "times": "2027-03-02|2027-03|2027/3/2|3/14/2027|14/3/27|03/04/2027|2027-04-03|4-3-2027"
    "|2. 3. 2027|2027.03.02|2027\u5e743\u67082\u65e5|2nd Mar 2027|2-Sept.-27|March 2, 2027"
    "|2027-03-02T09:30|2027-03-02 09:30:00.5|2027-03-02T04:00Z|2027-03-02 9:30 PM|0001-01-01"
    "|2027-03-02T09:30+05:30|2027-03-02, 9 GMT-530|2027-03-02 24:00|2027-02-29|9999-12-31"
    "|9:30|09:30:00|9:30\u202fa.m.|9pm|12am|30:00|23:59:59,999999999",
    "versions": "10|10.0|10.1|10.10|10.9|10.3.1|10.3.0|v2|v2.1|V10.10.0|9.9.9|1.2.3.4|3.2|3.20",
    "words": "a|b|ab|aba|a/b|A|true|TRUE|\u00e9|e\u0301|\u1112\u1161\u11ab|\ud55c|Z|a b|it's|x,y"
    "|[a]|[a, b]|['a' 'b']|[\"x,y\", 7]|[]|[ , a]|[7, 25]|[2027-03-02, 9:30]|low|mid|high|2A|*",
}
TYPED = [
    *(None, "", " ", " a\t", True, False, 7, -3, 25, 2**53 + 1, -(2**63), 10**38, 10**400),
    *(7.0, 0.7, 1.5, -0.0, 1e-7, 1e22, 1e23, 2.0**53, float("nan"), float("inf"), 10.1, 3.2),
    *(np.int64(7), np.uint8(25), np.float32(0.7), np.float64(1.5), np.str_("a"), np.True_, b"a"),
    *(decimal.Decimal("1.50"), decimal.Decimal(7), fractions.Fraction(3, 2), uuid.UUID(int=7)),
    *(dt.date(2027, 3, 2), dt.datetime(2027, 3, 2), dt.datetime(2027, 3, 2, 9, 30), dt.time(9, 30)),
    *(dt.datetime(2027, 3, 2, 9, 30, tzinfo=INDIA), dt.datetime.max, dt.timedelta(hours=30)),
    *(pd.Timestamp("2027-03-02 09:30:00.000000001"), pd.Timestamp("2027-03-02 04:00Z"), pd.NaT),
    *(np.datetime64("2027-03-02"), np.datetime64("2027-03-02T09:30:00"), np.datetime64("NaT", "s")),
    *(pd.NA, "\ud800", ["a", ["b", None]], ("x,y", 7.5), {"a"}, np.array([7, 25]), [], ["[a, b]"]),
]
PATTERNS = ["*", "a*", "*b", "*a*", "a*a", "*/*b", "[a*", "*, *", "7", "2027-*:30*", "*0.*", "**"]
READINGS = [
    Reading(),
    Reading(codes=False, date_order="day"),
    Reading(codes=False, date_order="month", decimal="comma"),
    Reading(codes=True, exact=("3.20", "7.0")),
    Reading(versions=True, date_order="day"),
    Reading(levels=("low", "mid", "high", "9:30", "7"), bracketed_words=True, date_order="day"),
]


def mutated(rng, text, alphabet):
    letters = list(text)
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(letters) + 1)
        letters[at : at + rng.randrange(2)] = rng.choice([*alphabet, ""])
    return "".join(letters)


def some_text(rng, family):
    text = rng.choice(TEXTS[family].split("|"))
    return mutated(rng, text, "0123456789.,-+:/ eTk$'\"[]") if rng.random() < 0.3 else text


def some_condition(rng, column, family):
    def operand():
        text = some_text(rng, family)
        is_bare = text.replace(".", "").isalnum() and rng.random() < 0.7
        return text if is_bare else "'" + text.replace("'", "''") + "'"

    no = rng.choice(["", "not "])
    return rng.choice(
        [
            f"{column} {rng.choice(['=', '!=', '<', '<=', '>', '>='])} {operand()}",
            f"{no}{column} {rng.choice(['=', '<', '>='])} {operand()}",
            f"{column} {no}in ({operand()}, {operand()})",
            f"{column} {no}like '{rng.choice(PATTERNS)}'",
            f"{column} is {no}missing",
        ]
    )


def some_rule(rng, leaf, depth):
    if depth == 0 or rng.random() < 0.25:
        return leaf()
    size = rng.choice([2, 2, 3, 15]) if depth == 1 else rng.choice([2, 3])
    parts = [some_rule(rng, leaf, depth - 1) for _ in range(size)]
    return rng.choice(["", "", "not "]) + f"({rng.choice([' and ', ' or ']).join(parts)})"


def is_decided(rule, readings):
    try:
        meets(plain_parser.parse(rule), {"v": "a"}, readings)
    except Ambiguous:
        return False
    return True


def assert_agree(rules, rows, readings):
    """Returns how many pairs of a rule and a row match."""
    index, parsed = RuleIndex(rules, readings), list(map(plain_parser.parse, rules))
    matches = 0
    for row in rows:
        try:
            wanted = {
                rule for rule, tree in zip(rules, parsed, strict=True) if meets(tree, row, readings)
            }
        except Ambiguous:
            with pytest.raises(balloc.InputError, match="ambiguous"):
                index.matches(row)
            continue
        found = index.matches(row).tolist()
        assert {rules[k] for k in found} == wanted, (row, readings)
        assert found == sorted(set(found))
        matches += len(found)
    return matches


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("family", TEXTS)
def test_every_value_means_what_it_does_in_python(family, reading):
    for seed in range(ROUNDS):
        rng, readings = random.Random(f"{family}{reading}{seed}"), {"v": reading}
        rules = [some_condition(rng, "v", family) for _ in range(60)]
        rules = [rule for rule in rules if is_decided(rule, readings)]
        cells = [*TYPED, *(some_text(rng, rng.choice([family, family, *TEXTS])) for _ in range(90))]
        assert assert_agree(rules, [{"v": cell} for cell in cells], readings)


@pytest.mark.parametrize("size", [1, 70, 600])
def test_any_nesting_of_and_or_and_not(size, isa):
    """The sizes give lanes of part of a word, of two words and of several blocks."""
    rng = random.Random(size)
    names = [f"c{k}" for k in range(16)]

    def leaf():
        test = rng.choice(["= {}", "!= {}", "< {}", ">= {}", "in ({}, 9)", "is missing"])
        return f"{rng.choice(names)} {test.format(rng.randrange(5))}"

    def cell():
        return rng.choice([None, *range(5), rng.sample(range(5), rng.randrange(3))])

    rules = ["", *(some_rule(rng, leaf, rng.randrange(4)) for _ in range(size))]
    rows = [{name: cell() for name in names} for _ in range(ROUNDS * (2 + 300 // size))]
    assert assert_agree(rules, rows, {}) >= len(rows)


def test_thousands_of_limits_on_one_column():
    rng = random.Random(0)
    ranges = [sorted(rng.sample(range(5000), 2)) for _ in range(3000)]
    index = RuleIndex([f"v > {low} and v <= {high}" for low, high in ranges])
    low, high = np.array(ranges).T
    for value in rng.sample(range(-5, 5005), 200):
        assert np.array_equal(
            index.matches({"v": value}), np.flatnonzero((low < value) & (value <= high))
        )


def test_a_rule_whose_normal_form_would_explode():
    """As a disjunction of conjunctions it would have 2^5000 of them."""
    index = RuleIndex([" and ".join(f"(a{k} = 1 or not b{k} = 0)" for k in range(5000))])
    row = {f"{'ab'[k % 2]}{k}": 1 for k in range(5000)}
    assert index.matches(row).tolist() == [0]
    assert index.matches(row | {"b4321": 0}).tolist() == []


def test_the_deepest_brackets():
    rule = "z = 1"
    for depth in range(100):
        rule = f"(a{depth} = 1 {'and' if depth % 2 else 'or'} {rule})"
    row = {f"a{depth}": depth % 2 for depth in range(100)}
    assert assert_agree([rule], [row, row | {"z": 1}, row | {"z": 1, "a51": 0}], {}) == 1


def test_a_rule_and_its_faults_are_read_as_the_plain_parser_reads_them():
    rng = random.Random(0)
    seeds = [
        "a >= 1,200.5 and (B not in (x, 'it''s', \"y\") or not c like p*) or d is not missing",
        "a == \u201cx\u2019s\u201d and b <> \u2018it\u2019s\u2019 or \u00e9! != \u201ez\u201c",
    ]
    alphabet = [*"'\"(),=<>! \n1\\\u2018\u2019\u201c\u201d\u00a0", " not ", " is ", " in "]
    refused = 0
    for _ in range(3000 * ROUNDS):
        text = mutated(rng, rng.choice(seeds), alphabet)
        try:
            tests = plain_parser.conditions(plain_parser.parse(text, "rule 0"))
            wanted = list({Condition(t.column, t.operator, t.value, t.quoted): 0 for t in tests})
        except balloc.InputError as error:
            wanted, refused = str(error), refused + 1
        try:
            found = list(conditions([text]))
        except balloc.InputError as error:
            found = str(error)
        assert found == wanted, text
    assert 0.2 < refused / (3000 * ROUNDS) < 0.8


def test_text_is_composed_as_python_composes_it():
    rng = random.Random(0)
    letters = [c for c in map(chr, range(0x30000)) if unicodedata.normalize("NFD", c) != c]
    marks = "\u0301\u0323\u0327\u0308\u0345\u0b3e\u1161\u11ab\u3099"
    texts = letters[::3] + [unicodedata.normalize("NFD", letter) for letter in letters[1::3]]
    texts += [rng.choice(letters) + "".join(rng.choices(marks, k=3)) for _ in range(3000)]
    found = {test.value for test in conditions(f"v = 'x{text}x'" for text in texts)}
    assert found == {unicodedata.normalize("NFC", f"x{text}x") for text in texts}


def test_a_column_is_named_in_any_case_and_spacing():
    index = RuleIndex(["'Stra\u00dfe Nr' = 1 and \u0393_x = 2 and 7 = 3"])
    assert index.matches({"STRASSE-nr": 1, "\ufeff\u03b3 X": 2, 7: 3}).tolist() == [0]


STAMPS = pd.to_datetime(["2027-03-02 09:30", None, "2027-03-02 04:00", "2027-04-03 00:00"])
COLUMNS = {
    "text": ["a", None, " 7 ", "[a, b]"],
    "integers": [7, None, 2**53 + 1, -3],
    "unsigned": pa.array([7, None, 2**64 - 1, 25], pa.uint64()),
    "small": pa.array([7, None, 25, -3], pa.int8()),
    "doubles": [0.7, None, float("nan"), 1e23],
    "floats": pa.array([0.7, None, 1.5, 10.1], pa.float32()),
    "booleans": [True, None, False, True],
    "dates": [dt.date(2027, 3, 2), None, dt.date(1, 1, 1), dt.date(2027, 4, 3)],
    "stamps": pa.array(STAMPS),
    "zoned": pa.array(STAMPS.tz_localize("Asia/Kolkata")),
    "lists": [["a", None, "b"], None, [], ["7"]],
    "nested": [[[7], [25]], None, [None], [[-3]]],
    "coded": pa.array(["a", None, "7", "a"]).dictionary_encode(),
    "nulls": [None] * 4,
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_in_any_form_matches_as_its_cells_do(kind):
    rng, readings = random.Random(0), {"v": READINGS[1]}
    rules = [some_condition(rng, "v", family) for family in TEXTS for _ in range(100)]
    index = RuleIndex(rules, readings)
    array = COLUMNS[kind] if isinstance(COLUMNS[kind], pa.Array) else pa.array(COLUMNS[kind])
    read = column_of("v", array)
    cells = [read.cells[code] for code in read.codes]
    wanted = [index.matches({"v": cell}).tolist() for cell in cells]
    assert assert_agree(rules, [{"v": cell} for cell in cells], readings)
    twice = pa.concat_arrays([array, array])
    forms = [
        array,
        twice[4:],
        pa.chunked_array([twice[:3], twice[3:4]]),
        pl.Series(array),
        read,
        cells,
    ]
    forms += [array.to_pandas(types_mapper=pd.ArrowDtype)]
    if kind not in ("integers", "unsigned"):  # pandas would round these to make room for NaN
        forms += [array.to_pandas()]
    for form in forms:
        assert index.audiences({"v": form}).T.tolil().rows.tolist() == wanted, type(form)
        classes = index.classes("v", form).tolist()
        assert all(wanted[row] == wanted[classes.index(own)] for row, own in enumerate(classes))


def test_text_that_reads_two_ways_follows_the_rest_of_its_column():
    index = RuleIndex(["v > 1000"])
    for form in list, pa.array:
        assert index.audiences({"v": form(["30.000", "2.5"])}).indices.tolist() == []
        assert index.audiences({"v": form(["30.000", "2,5"])}).indices.tolist() == [0]
    assert value_of("30.000").meaning.size == 30


def test_equal_sets_are_listed_once_in_a_large_table():
    values = np.random.default_rng(0).integers(0, 50, 40_000)
    indptr, rules, which = RuleIndex([f"v <= {k}" for k in range(20)]).sets({"v": values})
    assert len(indptr) - 1 == 21
    assert np.array_equal(np.diff(indptr)[which], np.maximum(20 - values, 0))
    assert np.array_equal(rules[indptr[which[values < 20]]], values[values < 20])


def test_a_list_that_holds_itself_is_refused():
    endless = []
    endless.append(endless)
    with pytest.raises(balloc.InputError, match="lists within lists"):
        RuleIndex(["v = a"]).matches({"v": endless})
