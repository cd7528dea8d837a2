"""Tables of `A` and `b`."""

import numpy as np
import pytest

TABLE = [[1, 2.5, 1200], [-1, 0, 0], [0, -0.5, 0]]
SAVED_AS = {
    "plain": "1,2.5,1200\n-1,0,0\n0,-0.5,0",
    "title and notes": 'Plan 2031,,\n,,\nx,y,b\n1,2.5,"1,200"\n,,\n-1,0,0\n0,-.5,0\nChecked,,\n',
    "semicolons": "sep=;\nx;y;b\n1;2,5;1.200\n-1;0;0\n0;-0,5;0\n",
    "indented tabs": "\t\t\t\n\tx\ty\tb\t\n\t1\t2,5\t1 200\t\n\t(1)\t0\t0\t\n\t0\t-50%\t0\t\n",
    "spaces": "# x y b\n1   2.5 1.2E+03\n -1 0 0\n# the last\n0 -0.5 0\n",
    "pandas": ",0,1,2\n0,1,2.5,1200\n1,-1,0,0\n2,0,-0.5,0\n",
    "R": '"x" "y" "b"\n"1" 1 2.5 1200\n"2" -1 0 0\n"3" 0 -0.5 0\n',
    "labels": "rule,x,y,,rhs,note\nflour,1,2.5,<=,1200,kg\nx,-1,0,\u2264,0,\ny,0,-0.5,<=,0,\n",
    "units": "b,x,y\n(kg),(kg/h),(kg/h)\n1200,1,2.5\n0,-1,0\n0,0,-0.5\n",
    "b first": "b|x|y\n1200|1|2.5\n0|-1|0\n0|0|-0.5\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_a_table_was_saved_does_not_matter(files, form):
    problem = files.read("t.csv", SAVED_AS[form].encode("utf-16"))
    assert np.c_[problem.body.A, problem.body.b].tolist() == TABLE and problem.c is None
    assert problem.names == (None if form in ("plain", "pandas") else ("x", "y"))


def test_a_table_is_known_by_its_content(files):
    assert files.read("t.txt", SAVED_AS["plain"].replace(",", "\t")).body.b[0] == 1200


def test_relations(files):
    assert files.extent(files.read("t.csv", "2,>=,1\n1,<=,inf\n1,<=,3\n")) == (0.5, 3)
    assert files.extent(files.read("t.csv", "2,'=,1\n")) == (0.5, 0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n", "line 1: expected a table"),
        ("1,x,y\n1,2,3\n", "line 1: expected a finite number in column 2, found 'x'"),
        ("1,2,3\n4,5\n", "line 2: .* column 3, found nothing"),
        ("1,2,3\n4,,5\n", "line 2: .* column 2, found nothing"),
        ("1,2\n3,4,5\n", "line 1: .* column 3, found nothing"),
        ("1,2,3\n#N/A,1,2\n", "line 2: .* found '#N/A'"),
        ("1,2,#REF!\n1,1,#REF!\n", "line 1: .* found '#REF!'"),
        ("x,y,b\n1,2,\n3,4,\n", "line 2: the column 'b' is empty"),
        ("inf,1\n", "line 1: expected a finite number"),
        ("1,-inf\n", "line 1: no point can meet"),
        ("1;2,5\n1.5;3\n", "line 2: .* found '1.5'"),
        ("1;1.200\n", "line 1: cannot tell what '1.200' means"),
        ('1,"1,200"\n', "line 1: cannot tell what '1,200' means"),
        ("1,<=,2\n1,up to,3\n", "line 2: expected <=, >= or ="),
    ],
)
def test_a_fault_is_named_with_its_line(files, content, message):
    with pytest.raises(ValueError, match=f"t.csv, {message}"):
        files.read("t.csv", content)
