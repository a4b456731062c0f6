import gzip

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import balloc

CLEAN = "c two roads\np min 2 2\nn 1 7\nn 2 -7\na 1 2 0 4 1\na 1 2 0 5 3\n"


ASSIGNMENT = "p asn 4 4\nn 1\nn 2\na 1 3 4\na 1 4 1\na 2 3 2\na 2 4 6\n"
MAXIMUM = "p max 3 3\nn 3 t\nn 1 s\na 1 2 5\na 1 3 1\na 2 3 3\n"


def read(tmp_path, content):
    (tmp_path / "net.min").write_bytes(content.encode() if isinstance(content, str) else content)
    return balloc.read_dimacs(tmp_path / "net.min")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").rstrip(),
        CLEAN.replace(" ", " \t ").replace("\n", " \n\n  ").upper(),
        CLEAN.encode("utf-16"),
        CLEAN.replace("two", "Kovács").encode("latin-1"),
        CLEAN.replace(" 3", " +3.0e0").replace(" 5", " inf"),
        CLEAN.replace(" 5", " -1"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=range(9),
)
def test_files_as_other_tools_write_them(content, tmp_path):
    assert balloc.min_cost_flow(read(tmp_path, content)).cost == 13


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p min 2 2\n", "", "exactly one line"),
        ("min", "sp", "line 2: the problem is 'sp'"),
        ("2 2\n", "2 3\n", "declares 3 arcs, but the file has 2"),
        ("2 2\n", "2 1000000000000\n", "line 2: the number of arcs"),
        ("2 2\n", "2000000000 2\n", "line 2: the number of nodes"),
        ("n 2", "n 1", "line 4: .* already has a supply"),
        ("-7", "-6", "add up to zero"),
        ("a 1 2 0 5", "a 1 3 0 5", "line 6: the head is 3"),
        ("0 5 3", "6 5 3", "line 6: the capacity"),
        ("5 3", "5", "line 6: expected"),
        ("5 3", "5 0x3", "line 6: the cost is 0x3"),
        ("5 3", "5 99999999999999999999", "64 bits"),
        ("c two", "x two", "line 1: a line must start"),
    ],
)
def test_faults_name_their_line(old, new, message, tmp_path):
    with pytest.raises(balloc.InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize("unlimited", ["inf", "-1"])
def test_large_integers_stay_exact_beside_an_unlimited_arc(unlimited, tmp_path):
    big = 2**53 + 1
    text = f"p min 2 2\nn 1 {big}\nn 2 -{big}\na 1 2 0 {big} 1\na 1 2 0 {unlimited} 2\n"
    assert balloc.min_cost_flow(read(tmp_path, text)).cost == big
    text = f"p max 3 2\nn 1 s\nn 3 t\na 1 2 {big}\na 2 3 {unlimited}\n"
    assert balloc.max_flow(read(tmp_path, text)).value == big


def test_an_assignment(tmp_path):
    result = balloc.min_cost_flow(read(tmp_path, ASSIGNMENT))
    assert (result.cost, result.flow.tolist()) == (3, [0, 1, 1, 0])


def test_an_assignment_with_unequal_sides(tmp_path):
    result = balloc.min_cost_flow(read(tmp_path, "p asn 3 2\nn 1\na 1 2 4\na 1 3 1\n"))
    assert (result.cost, result.flow[:2].tolist()) == (1, [0, 1])


@pytest.mark.parametrize("seed", range(40))
def test_the_smaller_side_is_matched_at_the_least_cost(seed, tmp_path):
    rng = np.random.default_rng(seed)
    left, right = rng.integers(1, 7, 2)
    cost = np.where(rng.random((left, right)) < 0.5, rng.integers(-9, 9, (left, right)), np.inf)
    arcs = [f"a {i + 1} {left + j + 1} {cost[i, j]:.0f}" for i, j in np.argwhere(cost < np.inf)]
    lines = [f"p asn {left + right} {len(arcs)}", *(f"n {i + 1}" for i in range(left)), *arcs]
    network = read(tmp_path, "\n".join(lines))
    try:
        least = cost[linear_sum_assignment(cost)].sum()
    except ValueError:
        with pytest.raises(balloc.InfeasibleError):
            balloc.min_cost_flow(network)
    else:
        assert balloc.min_cost_flow(network).cost == least


def test_a_maximum_flow_is_not_taken_for_a_flow_of_no_cost(tmp_path):
    network = read(tmp_path, MAXIMUM)
    assert (network.source, network.sink, balloc.max_flow(network).value) == (0, 2, 4)
    with pytest.raises(balloc.InputError, match="max_flow"):
        balloc.min_cost_flow(network)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ASSIGNMENT.replace("n 2\n", ""), "line 5: the tail is 2"),
        (ASSIGNMENT.replace("n 2\n", "n 1\n"), "line 3: .* already listed"),
        (ASSIGNMENT.replace("a 2 3", "a 3 2"), "line 6: the tail is 3"),
        (ASSIGNMENT.replace("a 2 3", "a 2 1"), "line 6: the head is 1"),
        (MAXIMUM.replace("n 3 t\n", ""), "one line 'n NODE t'"),
        (MAXIMUM.replace("n 3 t", "n 3 x"), "line 2: the role is x"),
        (MAXIMUM.replace("n 3 t", "n 1 t"), "line 3: .* already a terminal"),
        (MAXIMUM.replace("2 5", "2 -5"), "line 4: the capacity is -5"),
        (MAXIMUM.replace("2 5", "2 0 5 1"), "line 4: expected"),
    ],
)
def test_faults_in_the_other_kinds(text, message, tmp_path):
    with pytest.raises(balloc.InputError, match=message):
        read(tmp_path, text)
