"""The corners of the CPLEX LP format, on models with one variable or very few."""

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf
ODD_NAMES = ["x[0]", "f[a-b,-1]", "w[New York][2]", "y(1_2)", "a.b#c{d}~", "é", "e1", "inflow"]
KEYWORDS = ["st", "end", "bounds", "gen", "bin", "max", "free", "subject", "sos"]


def model(constraints="c: x <= 4", bounds="", objective="x"):
    return f"Minimize\n{objective}\nSubject To\n{constraints}\nBounds\n{bounds}\nEnd\n"


@pytest.mark.parametrize("name", ODD_NAMES + KEYWORDS)
def test_names(files, name):
    rows = f"{name}: {name} + z <= 4\n{name} - z >= -9\nz + 2\n{name} <= 99"
    problem = files.read("m.lp", model(rows, f"{name} free\n{name} <= 3", f"{name} - 2 z"))
    assert problem.names == (name, "z") and files.optimum(problem) == pytest.approx(-15.5)


def test_a_keyword_may_be_the_whole_objective(files):
    assert files.read("m.lp", model("gen >= 1", objective="gen")).c.tolist() == [1]


def test_in_a_file_from_gurobi_only_white_space_ends_a_name(files):
    text = model("c: a-b <= 4", objective="a-b")
    header = "\\ LP format - for model browsing.\n"
    assert files.read("m.lp", text).names == ("a", "b")
    assert files.read("m.lp", header + text).names == ("a-b",)


@pytest.mark.parametrize(
    ("objective", "c", "offset"),
    [
        ("", 0, 0),
        ("obj:", 0, 0),
        ("obj: 5", 0, 5),
        ("2 + x + 3 - - 2x", 3, 5),
        ("obj:\n+1.5e1\nx\n-2", 15, -2),
        ("2 * x + [ ] / 2", 2, 0),
    ],
)
def test_objectives(files, objective, c, offset):
    problem = files.read("m.lp", model(objective=objective))
    assert (problem.c.tolist(), problem.offset) == ([c], offset)


@pytest.mark.parametrize(
    ("constraints", "bounds", "extent"),
    [
        ("c: 2 <= 2 x <= 4", "", (1, 2)),
        ("4 >= 2 x >= -2", "x free", (-1, 2)),
        ("x =< 4 d: x => 1", "", (1, 4)),
        ("1st-row: 2x<4", "", (0, 2)),
        ("c:\n+1 x\n== 3", "", (3, 3)),
        ("empty: <= 1\nzero: 0 >= -5\nx + 0 <= 4", "", (0, 4)),
        ("x >= -1e30", "-INFINITY <= x <= +inf", (-INF, INF)),
        ("", "3 >= x\n1 <= x", (1, 3)),
        ("", "x <= 1\nx = 2", (2, 2)),
        ("x >= 1\nLazy Constraints\nx <= 2", "", (1, 2)),
        ("x >= 1", "bin\ngen\nSemi-Continuous\nsos", (1, INF)),
    ],
)
def test_limits(files, constraints, bounds, extent):
    assert files.extent(files.read("m.lp", model(constraints, bounds))) == extent


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"bounds": "X <= 1"}, "line 6: 'X' has a bound, but is in no constraint"),
        ({"constraints": "x/2 <= 1"}, "line 4: 'x/2' is a name, not a division"),
    ],
)
def test_a_likely_slip_gets_a_warning(files, parts, message):
    with pytest.warns(UserWarning, match=message):
        assert files.read("m.lp", model(**parts)).body.dim == 2


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("2(x + y) <= 4", "line 4: .* no parentheses"),
        ("x - ( y + z ) <= 4", "line 4: .* no parentheses"),
        ("(x + 1) <= 4", "line 4: .* no parentheses"),
        ("x * y <= 4", "line 4: a quadratic"),
        ("x[0]^2 <= 4", "line 4: a quadratic"),
        ("x + [ x[0] * x[1] ] <= 4", "line 4: a quadratic"),
        ("c: y = 1 -> x <= 4", "line 4: an indicator constraint"),
        ("x <= y", "line 4: expected a number, found 'y'"),
        ("x <= 2 y\n+ z <= 1", "line 4: expected a new line"),
        ("2,5 x <= 1", "line 4: expected the name of a variable, found ','"),
        ("x <= 1\nBounds\n<= 3", "line 6: expected the name of a variable"),
        ("x y <= 4", "line 4: expected '\\+', '-' or a comparison, found 'y'"),
        ("1 <= x >= 0", "line 4: both comparisons"),
        ("1e999 x <= 1", "line 4: a coefficient must be finite"),
        ("x = inf", "line 4: no number meets this limit"),
        ("gen <= 1\nGenerals\ngen", "line 5: an integer variable, such as 'gen'"),
        ("x <= 1\nSOS\ns: S1:: x:1", "line 5: a special ordered set"),
        ("x <= 1\nGeneral Constraints\ng: x = ABS ( y )", "line 5: a general constraint"),
        ("x <= 1\nEnd", "line 6: expected nothing after 'End'"),
    ],
)
def test_a_fault_is_named_with_its_line(files, constraints, message):
    with pytest.raises(ValueError, match=message):
        files.read("m.lp", model(constraints))
