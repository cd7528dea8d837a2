"""The corners of MPS, on models with one variable or very few."""

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf


def model(rows=" L c", columns=" x o 1 c 1", rhs=" r c 4", more=""):
    return f"NAME\nROWS\n N o\n{rows}\nCOLUMNS\n{columns}\nRHS\n{rhs}\n{more}\nENDATA\n"


def card(*fields):
    return " {:2} {:8}  {:8}  {:>12}   {:8}  {:>12}".format(*fields, *[""] * 6).rstrip()


@pytest.mark.parametrize("indent", ["", " ", "    "])
@pytest.mark.parametrize("name", ["name", "NAME", "RHS", "rows", "ENDATA", "OBJSENSE", "SOS", "$a"])
def test_a_keyword_may_be_a_name(files, name, indent):
    columns = f" x o -1 {name} 1\n{indent}{name} o -2\n{indent}{name} {name} 1\n z o -1 {name} 1"
    text = model(f" L {name}", columns, f"{indent}{name} 4", f"BOUNDS\n UP {name} {name} 3")
    problem = files.read("m.mps", text)
    assert problem.names == ("x", name, "z") and files.optimum(problem) == pytest.approx(-7)


def test_the_fixed_form_has_spaces_in_names_blank_fields_and_sequence_numbers(files):
    lines = ["NAME          A MODEL", "ROWS", card("N", "THE COST"), card(" L", "ROW 1", "$ a cap")]
    lines += ["COLUMNS", card("", "X 1", "THE COST", -1, "ROW 1", 1).ljust(72) + "00000060"]
    lines += [card("", "X 2", "THE COST", "-2.00000000000000000"), card("", "", "ROW 1", 1, "$ b")]
    lines += ["RHS", card("", "", "ROW 1", 4), "BOUNDS", card("UP", "SET 1", "X 2", 3), "ENDATA"]
    problem = files.read("m.mps", "\n".join(lines))
    assert problem.names == ("X 1", "X 2") and files.optimum(problem) == pytest.approx(-7)
    with pytest.raises(ValueError, match="line 12: the column 'X 3' is not in COLUMNS"):
        files.read("m.mps", "\n".join(lines).replace("SET 1     X 2", "SET 1     X 3"))


@pytest.mark.parametrize(
    ("parts", "extent"),
    [
        ({"more": "RANGES\n r c -3"}, (1, 4)),
        ({"rows": " G c", "more": "RANGES\n c -3"}, (4, 7)),
        ({"rows": " E c", "more": "RANGES\n r c 3"}, (4, 7)),
        ({"rows": " e c", "more": "RANGES\n r c -3"}, (1, 4)),
        ({"rows": " E c", "more": "RANGES\n r c 1e30"}, (4, INF)),
        ({"rhs": " r c 1e30"}, (0, INF)),
        ({"rhs": ""}, (0, 0)),
        ({"more": "BOUNDS\n MI b x"}, (-INF, 4)),
        ({"more": "BOUNDS\n FR x\n UP x 2"}, (-INF, 2)),
        ({"more": "BOUNDS\n FR b x 0\n LO b x -2"}, (-2, 4)),
        ({"more": "BOUNDS\n UP b x -1\n LO b x -Infinity"}, (-INF, -1)),
        ({"more": "BOUNDS\n LO b x -1e30\n PL b x"}, (-INF, 4)),
        ({"more": "BOUNDS\n FX b x 2 $ fixed"}, (2, 2)),
        ({"rows": " L c $ a cap", "columns": " x c 2 $ o 1", "rhs": " r c 4 $cap"}, (0, 2)),
        ({"rows": "LAZYCONS\n L c"}, (0, 4)),
        ({"columns": " M 'MARKER' 'INTORG'\n M 'MARKER' 'INTEND'\n x c 1"}, (0, 4)),
        ({"rows": "$ a remark\n L c", "columns": " $ a remark\n $ c 2"}, (0, 2)),
        ({"more": "SOS"}, (0, 4)),
    ],
)
def test_limits(files, parts, extent):
    assert files.extent(files.read("m.mps", model(**parts))) == extent


def test_objname_picks_the_objective_and_its_constant(files):
    text = model(" N p\n L c", " x o 1 c 1\n x p 5", " r o 2 p 3")
    problems = [files.read("m.mps", head + text) for head in ("", "OBJNAME\n p\n")]
    assert [(p.c[0], p.offset) for p in problems] == [(1, -2), (5, -3)]


@pytest.mark.parametrize("more", [" other c 1", "BOUNDS\n LO b x 0\n UP other x 1"])
def test_only_the_first_set_counts(files, more):
    with pytest.warns(UserWarning, match="'other' is skipped"):
        assert files.extent(files.read("m.mps", model(more=more))) == (0, 4)


def test_a_tiny_coefficient_is_kept(files):
    with pytest.warns(UserWarning, match="line 6: the coefficient 1e-15 is kept"):
        body = files.read("m.mps", model(columns=" x c 1e-15", rhs=" r c 4e-15")).body
    assert body.contains([3.9]) and not body.contains([4.1])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rows": " L c\n G c"}, "line 5: a second row has the name 'c'"),
        ({"rows": " N p 2 1 0 0"}, "line 4: a model with several objectives"),
        ({"columns": " x c 1\n y c 1\n x o 1"}, "line 8: the lines of column 'x' must follow"),
        ({"columns": " x c 1e999"}, "line 6: a coefficient must be finite"),
        ({"columns": " x c nan"}, "line 6: expected a number, found 'nan'"),
        ({"columns": " x c 1,5 o 1"}, "line 6: expected a number, found '1,5'"),
        ({"columns": " x c 1\n y"}, "line 7: expected a name and one or two rows"),
        ({"rhs": " r C 4"}, "line 8: the row 'C' is not in ROWS"),
        ({"rhs": " r c 4 c 5"}, "line 8: the entry for 'c' is a duplicate of line 8"),
        ({"rhs": " r c -1e30"}, "line 8: no number meets this limit"),
        ({"more": "RANGES\n r d 1"}, "line 10: the row 'd' is not in ROWS"),
        ({"more": "RANGES\n r o 1"}, "line 10: 'o' has no limit"),
        ({"more": "BOUNDS\n FR b X"}, "line 10: the column 'X' is not in COLUMNS"),
        ({"more": "BOUNDS\n UP b x"}, "line 10: expected a number"),
        ({"more": "BOUNDS\n XX b x 1"}, "line 10: expected a type of bound"),
        ({"more": "BOUNDS\n UP b x 1\n FX b x 2"}, "line 11: .* duplicate of line 10"),
        ({"more": "BOUNDS\n SC b x 1"}, "line 10: a semi-continuous variable"),
        ({"more": "QCMATRIX c\n x x 1"}, "line 9: a quadratic constraint"),
        ({"more": "CSECTION k 0 QUAD\n x"}, "line 9: a conic constraint"),
        ({"more": "ENDATA\nNAME\nQMATRIX\n x x 1"}, "line 11: a quadratic objective"),
    ],
)
def test_a_fault_is_named_with_its_line(files, parts, message):
    with pytest.raises(ValueError, match=message):
        files.read("m.mps", model(**parts))
