"""The .ine, MPS and LP forms of one linear program, whose maximum is 17.5 at (2.5, 1.5, 0)."""

import sys

import pytest

INE, MPS, LP = "bakery.ine", "bakery.mps", "bakery.lp"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", [INE, MPS, LP])
def test_sense_offset_and_names_are_kept(files, name, capfd):
    problem = files.read(name)
    assert (problem.c.tolist(), problem.offset, problem.maximize) == ([-3, -2, 0], -7, True)
    assert problem.names == (None if name == INE else ("bread", "cake", "waste"))
    assert files.optimum(problem) == pytest.approx(17.5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "old", "new", "optimum"),
    [
        (INE, "maximize\n", "minimize ", 7),
        (INE, "maximize\n7 3 2 0", "debug\nMAXIMIZE\n7 3\n2 0\nincidence", 17.5),
        (INE, "bakery\n", "begin here\nlinearity of a bakery\n", 17.5),
        (INE, "3 4 rational", "***** 4 rational", 17.5),
        (INE, "begin\n", "begin ", 17.5),
        (INE, "13/2 -2 -1 0", f"{13 * 10**400}/{2 * 10**400} -2\n-1 0 # wrapped", 17.5),
        (INE, "linearity 1 1", "linearity 2 1 3", 16),
        (INE, "n\nlinearity 1 1\nnonnegative\nbegin", "n linearity 1 1 nonnegative begin", 17.5),
        (INE, "nonnegative\nbegin", "nonnegative % x >= 0\nbegin % the rows", 17.5),
        (INE, "linearity 1 1", "rows with linearity 2 1 3 are tight", 16),
        (INE, "bakery\n", "the hull of a V-representation, to maximize 2 goods\n", 17.5),
        (INE, "end\nmaximize", "end linearity 1 1 debug maximize", 17.5),
        (INE, "maximize\n7 3 2 0", "maximize % profit\n7 3 2 0 - as before", 17.5),
        (INE, "nonnegative\n", "", 19.75 - 1.5),
        (MPS, "OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", 17.5),
        (MPS, "OBJSENSE\n    MAX", "*SENSE:Maximize", 17.5),
        (MPS, "OBJSENSE\n    MAX", "OBJSENSE\n MIN", 7),
        (MPS, "BOUNDS", "RANGES\n    r flour -1\nBOUNDS\n FR limits waste", 18.25),
        (MPS, "UP limits    cake               3.0", "FX limits cake 3D0", 16),
        (MPS, "cake               3.0", "cake 1e30", 17.5),
        (MPS, "waste     flour", "no use    flour", 17.5),
        (MPS, " L  oven", " N  oven", 19),
        (MPS, "ROWS", "OBJNAME\n profit\nROWS", 17.5),
        (LP, "Maximize", "min", 7),
        (LP, "2 bread + cake", "bread + bread + cake", 17.5),
        (LP, "End", "Generals\nBinaries\nEnd", 17.5),
        (LP, "cake <= 3", "cake = 3", 16),
    ],
)
def test_edits_mean_what_the_format_says(files, name, old, new, optimum):
    assert files.optimum(files.edited(name, old, new)) == pytest.approx(optimum)


def test_a_second_free_row_gives_no_offset(files):
    text = files.text(MPS).replace(" L  oven", " N  oven").replace("-7.0", "0")
    assert files.read(MPS, text).offset == 0
    assert files.read(MPS, text.replace("    rhs       profit            0", "")).offset == 0


def test_linearity_may_follow_the_rows(files):
    moved = files.text(INE).replace("linearity 1 1\n", "") + "linearity 1 1"
    assert files.numbers(files.read(INE, moved)) == files.numbers(files.read(INE))


def test_a_set_needs_neither_objective_nor_rows(files):
    problem = files.read("plane.ine", "begin\n0 3 real\nend")
    assert problem.c is None and problem.body.dim == 2


@pytest.mark.parametrize(
    ("name", "old", "new", "message", "optimum"),
    [
        (INE, "3 4 rational", "2 4 rational", "line 7: 2 rows are declared; using the 3", 17.5),
        (INE, "3 4 rational", f"{10**30} 4 rational", "rows are declared; using the 3", 17.5),
        (INE, "bakery\n", "a nonnegative bakery\n", "line 1: 'nonnegative' is taken for", 17.5),
        (INE, "2 0\n", "2 0\nH-representation linearity 1 3 begin 3 2 real", "first poly", 17.5),
        (MPS, "cake               3.0", "cake -3", "'cake' has its upper bound below", None),
        (LP, "+ cake <= 6.5", "+ cake + 1e-14 waste <= 6.5", "1e-14", 17.5),
    ],
)
def test_what_is_doubtful_gets_a_warning(files, name, old, new, message, optimum):
    with pytest.warns(UserWarning, match=message):
        assert files.optimum(files.edited(name, old, new)) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (INE, "H-rep", "V-rep", "line 3: this is a V-representation"),
        (INE, "H-representation", "corners V-representation of it", "line 3: this is a V-rep"),
        (INE, "end", "end hull", "line 11: this is a V-representation"),
        (INE, "end", "end linearity 1 2", "line 11: 'linearity' was given otherwise on line 4"),
        (INE, "linearity 1 1", "linearity 2 1", "line 4: expected a count"),
        (INE, "linearity 1 1", "linearity 1 4", "line 4: there is no row 4"),
        (INE, "3 4 rational", "3 rational", "line 7: expected 'rows columns type'"),
        (INE, "3 4 rational", "3 4000000000 rational", "line 7: .* over the limit"),
        (INE, "13/2", "13/0", "line 9: expected a finite number, found '13/0'"),
        (INE, "13/2", "6,5", "line 9: expected a finite number, found '6,5'"),
        (INE, "-2 -1 0\n3", "-2 -1\n3 3", "line 9: expected a row of 4 numbers, found 3"),
        (INE, "end\nmaximize\n7 3 2 0\n", "", "line 10: the file ends before 'end'"),
        (INE, "7 3 2 0", "3 2 0", "line 12: expected a constant and 3 coefficients"),
        (INE, "end", "end\nminimize 0 1 1 1", "line 13: the file both minimises and maximises"),
        (MPS, "    MAX", "    MOST", "line 4: expected MAX or MIN"),
        (MPS, "ROWS", "OBJNAME oven\nROWS", "line 9: the row that OBJNAME names"),
        (MPS, " L  oven", " Q  oven", "line 8: "),
        (MPS, "oven               2.0", "oven", "line 11: expected a number"),
        (MPS, "oven               2.0", "stove 2.0", "line 11: .*stove"),
        (MPS, "waste     flour", "cake      flour", "line 14: .*duplicate"),
        (MPS, "waste     flour", "bread     flour", "line 14: "),
        (MPS, "6.5", "6,5", "line 16: expected a number"),
        (MPS, "ENDATA", "", "line 19: the file ends before ENDATA"),
        (MPS, "    waste", " M 'MARKER' 'INTORG'\n    waste", "line 14: .*integer variable"),
        (MPS, " UP limits", " UI limits", "line 19: .*integer variable"),
        (MPS, "ENDATA", "QUADOBJ\n cake cake 1\nENDATA", "line 20: a quadratic objective"),
        (LP, "Maximize", "Minimize\nMaximize", "line 3: a second objective"),
        (LP, "Maximize", "Maximal", "line 2: "),
        (LP, "<= 6.5", "6.5", "line 7: "),
        (LP, "cake <= 6.5", "cake + 1 <= 6.5", "line 7: "),
        (LP, "End", "", "line 9: the file ends before 'End'"),
        (LP, "End", "General\n cake\nEnd", "line 10: .*integer variable"),
        (LP, "End", "General cake\nEnd", "line 10: an integer variable.*'cake'"),
        (LP, "+ 7", "+ [ cake ^ 2 ] / 2", "line 3: a quadratic objective"),
    ],
)
def test_a_fault_is_named_with_its_line(files, name, old, new, message):
    with pytest.raises(ValueError, match=f"{name}[,:] {message}"):
        files.edited(name, old, new)


def test_an_ext_file_holds_vertices(files):
    with pytest.raises(ValueError, match="V-representation"):
        files.read("segment.ext", "begin\n2 2 integer\n1 0\n1 1\nend")


def test_a_missing_package_names_its_extra(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "cobra", None)
    with pytest.raises(ImportError, match="'formats' extra"):
        files.edited("cell.xml", 'fbc:strict="true"', "")
