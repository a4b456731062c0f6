import itertools
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

import balloc
from balloc._model.rules import RuleIndex, parse

ROWS = [
    dict(zip(("age", "city"), row, strict=True))
    for row in itertools.product(
        [5, 20, 20.5, 100, None], ["New York", "7th-8th", "007", "7", None]
    )
]
COLUMNS = {name: [row[name] for row in ROWS] for name in ("age", "city")}
SIGNS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def condition(column, text, holds):
    """A rule, and its truth on each row: 1, 0, or one half where the value is missing."""
    return f"{column} {text}", [0.5 if row[column] is None else holds(row[column]) for row in ROWS]


ages = st.builds(
    lambda sign, v: condition("age", f"{sign}{v}", lambda x: SIGNS[sign](x, v)),
    st.sampled_from(list(SIGNS)),
    st.sampled_from([5, 20.0, 21, 100]),
)
cities = st.builds(
    lambda names, no: condition(
        "city", f"{'not ' * no}in ({', '.join(map(repr, names))})", lambda x: (x in names) != no
    ),
    st.lists(st.sampled_from(["New York", "7th-8th", "007", "Oslo"]), min_size=1),
    st.booleans(),
)
rules = st.recursive(
    ages | cities,
    lambda parts: st.one_of(
        st.builds(lambda a: (f"NOT ({a[0]})", [1 - x for x in a[1]]), parts),
        st.builds(
            lambda a, b: (f"({a[0]}) and ({b[0]})", list(map(min, a[1], b[1]))), parts, parts
        ),
        st.builds(lambda a, b: (f"{a[0]} or {b[0]}", list(map(max, a[1], b[1]))), parts, parts),
    ),
    max_leaves=8,
)


@given(st.lists(rules, min_size=1, max_size=4))
def test_bitsets_agree_with_three_valued_logic(drawn):
    parsed = [parse(text) for text, _ in drawn]
    assert RuleIndex(parsed).audiences(COLUMNS).toarray().tolist() == [
        [x == 1 for x in truth] for _, truth in drawn
    ]
    index = RuleIndex(parsed)
    for k, row in enumerate(ROWS):
        assert index.matches(row).tolist() == [
            r for r, (_, truth) in enumerate(drawn) if truth[k] == 1
        ]


def matched(rule):
    supply = {
        "id": list("abc"),
        "supply": [1] * 3,
        "Age Group": ["7th-8th", "it's", "x"],
        "age": [9, 10, 11],
    }
    return balloc.Problem.from_tables(
        supply, {"id": ["k"], "demand": [1], "targeting": [rule]}
    ).eligible.indices.tolist()


@pytest.mark.parametrize(
    ("rule", "nodes"),
    [
        ("", [0, 1, 2]),
        (None, [0, 1, 2]),
        ("age_group = 7th-8th", [0]),
        ("'age group' = 'it''s'", [1]),
        ("age=9 or age=10 and age=11", [0]),
        ("not age<10 and not not age<>11", [1]),
        ("id in (a,c)", [0, 2]),
    ],
)
def test_the_grammar(rule, nodes):
    assert matched(rule) == nodes


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("age >", "expected a value, but found the end"),
        ("age = 9 and", "expected a column"),
        ("(age = 9", r"or '\)'"),
        ("age = New York", "found 'York', at character 11"),
        ("age = 'open", "never closed"),
        ("agee = 9", "did you mean 'age'"),
        ("age > nine", "no number"),
        ("age_group > 5", "it is '7th-8th' at supply, row 0"),
        ("__import__('os').system('true')", "expected an operator"),
        ("(" * 101 + "age = 9" + ")" * 101, "nest deeper"),
        ("age = 9 or " * 100_000, "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_rule_is_named_with_its_contract(rule, message):
    with pytest.raises(balloc.InputError, match=f"contracts, row 0: the rule of 'k'.*{message}"):
        matched(rule)


def test_composed_and_decomposed_accents_are_one_value():
    assert RuleIndex([parse("city = Ko\u0308ln")]).matches({"city": "K\u00f6ln"}).tolist() == [0]


def test_a_value_that_no_node_has_warns():
    with pytest.warns(balloc.BallocWarning, match="did you mean '7th-8th'"):
        assert matched("age_group in (7th-8t, x)") == [2]
