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


def rows_of(problem):
    return np.c_[problem.body.A, problem.body.b].tolist()


# Each says 3 x + 5 y <= 40 and 2 x + 7 y >= 6.
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "3,5,L,40\n2,7,G,6",
        "x;y;type;b\n3;5;leq;40\n2;7;GEQ;6",
        "3,5,at most,40\n2,7,At least,6",
        "3,5,=L=,40\n2,7,> =,6",
        "sense,x,y,rhs\nl,3,5,40\ng,2,7,6",
        "x,y,rhs,sense\n3,5,40,L\n2,7,6,G",
        "40,>=,3,5\n6,<=,2,7",
        "name,limit,,x,y\nE,40,\u2265,3,5\nG,6,\u2264,2,7",
        "A,B,,Stock,Comment\n3,5,<=,40,2031\n2,7,>=,6,see above",
        "G,B,Capacity\n3,5,40\n-2,-7,-6",
        "Limit (kg),x,y\n40,3,5\n-6,-2,-7",
        "No.,x,y,b\n1,3,5,40\n2,-2,-7,-6",
        "id,x,y,b\n1.0,3,5,40\n2.0,-2,-7,-6",
        "type,x,y,b\nL,3,5,40\nG,2,7,6",
        "x,y,b,id\n3,5,40,107\n-2,-7,-6,310",
        ",Unnamed: 0,x,y,b\n0,0,3,5,40\n1,1,-2,-7,-6",
        "NO,CO,limit\n3,5,40\n-2,-7,-6",
        "Nutrient,x,y,rhs,unit,note\nfat,3,5,40,g,\niron,-2,-7,-6,g,",
        "Mineral,x,y,b,units\nNa,3,5,40,g\nK,-2,-7,-6,l",
        "oven,3,5,40\nstaff,-2,-7,-6",
        "3,5,40,oven\n-2,-7,-6,staff",
        'x,y,b,note\n3,5,40,"two\nlines, 2031"\n-2,-7,-6',
        "x\ty\tb\n1\t3\t5\t40\n2\t-2\t-7\t-6",
        "x,y,b\noven,3,5,40\nstaff,-2,-7,-6",
        "name,0,1,2\noven,3,5,40\nstaff,-2,-7,-6",
        "2x4,2x6,limit\n3,5,40\n-2,-7,-6",
        "Plan of 12 May 2031: A x <= b\nx,y,b\n-,-,-\n3,5,40\n# 1,1,9\nx,y,b\n-2,-7,-6",
    ],
)
def test_a_clear_table_is_read_silently(files, content):
    assert rows_of(files.read("t.csv", content)) == [[3, 5, 40], [-2, -7, -6]]


def test_a_letter_for_an_equality(files):
    assert files.extent(files.read("t.csv", "4,E,1\n1,L,3\n")) == (0.25, 0.25)


# Each is read as 3 x + 5 y <= 40 and 2 x + 7 y <= 6, but may mean something else.
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,b,kind\n3,5,40,hard\n2,7,6,soft", r"column 4 \('kind'\) holds 'hard' and is skipped"),
        ("x,z,y,b\n3,red,5,40\n2,blue,7,6", "'z'.* holds 'red' and is skipped"),
        ("3,5,40,at most 3\n2,7,6,", "column 4 holds 'at most 3'"),
        ("z,x,y,b\nTRUE,3,5,40\nFALSE,2,7,6", "'z'.* holds 'TRUE'"),
        ("z,x,y,b\nx,3,5,40\n,2,7,6", "'z'.* holds 'x'"),
        ("2 kg,3,5,40\n1 kg,2,7,6", "column 1 holds '2 kg'"),
        ("x,y,b,note\n3,5,40,1\n2,7,6,8", "'note'.* holds '1'"),
        ("L,3,5,40\nL,2,7,6", "column 1 is read as the rows' relations"),
        ("rhs,sense,x,y\n40,<=,3,5\n6,<=,2,7", "'sense'.* though b stands before it"),
        ("NO,x,y,b\n1,3,5,40\n2,2,7,6", "'NO'.* is skipped"),
        ("index,x,y,b\n9,3,5,40\n4,2,7,6", "'index'.* is skipped"),
        (",x,y,b\n9,3,5,40\n4,2,7,6", "column 1 is skipped"),
        ("row,y,b\n3.0,5,40\n2.0,7,6", "'row'.* does not number the rows"),
        ("id,x,y,b\n2,3,5,40\n5,2,7,6", "'id'.* is skipped"),
        (",y,b\n3.0,5,40\n2.0,7,6", "column 1 does not number the rows"),
        ("z,x,y,b\nlow,3,5,40\nhigh,2,7,6", "'z'.* holds 'low'"),
        ("3,5,40,g\n2,7,6,l", "column 4 holds 'g'"),
        ("x,y,>= b\n3,5,40\n2,7,6", "'>= b'.* is read as an upper bound"),
        ("G,B,Vorrat\n3,5,40\n2,7,6", "'B'.* is read as a variable"),
        ("R,B,G\n3,40,5\n2,6,7", "'B'.* is read as the bound"),
        ("B,Cu,Zn\n40,3,5\n6,2,7", "'B'.* is read as the bound"),
        ("x,lower,upper\n3,5,40\n2,7,6", "'lower'.* is read as a variable"),
        ("x,y,minimum\n3,5,40\n2,7,6", "'minimum'.* is read as an upper bound"),
        ("x,y\n3,5,40\n2,7,6", "column 3 has no heading"),
        ("0,1,2\n3.0,5.0,40.0\n2.0,7.0,6.0", "line 1: this row counts the columns, and is"),
        ("1/2,1/3,1/4\n3,5,40\n2,7,6", "line 1: '1/2,1/3,1/4' is not read as a row"),
        ("x,y,b\n1 h,2 h,9 h\n3,5,40\n2,7,6", "line 2: '1 h,2 h,9 h' is not read"),
        ("3,5,40\noven 1 1 9\n2,7,6", "line 2: 'oven 1 1 9' is not read"),
        ("3,5,40\n2,7,6\nand x >= 0", "line 3: 'and x >= 0' is not read"),
        ("a,3,5,40\n# of staff,1,1,9\nc,2,7,6", "line 2: '# of staff,1,1,9' is not read"),
        ("Maximise,3,5,40\noven,2,7,6", "line 1: the row 'Maximise' is read as a constraint"),
    ],
)
def test_a_doubtful_reading_is_named(files, content, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert rows_of(files.read("t.csv", content)) == [[3, 5, 40], [2, 7, 6]]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n1,0,3", "line 1: this row counts the columns, but is read as a constraint"),
        ("".join(f"{k},7,9\n" for k in range(6)), "column 1 counts the rows"),
        ("Crop,2030,2031\nrye,1,2", "line 1: this row counts the columns, but"),
        ("1,2,3\n0.5,1.0,2.0", "line 1: this row counts the columns, but"),
        ("x,y,rhs,weight\n1,2,3,4", "'weight'.* follows the bound"),
        ("x,y,z\n1,5,2,5,3,5", "line 1: 'x,y,z' is not read"),
    ],
)
def test_numbers_that_may_be_something_else_are_named(files, content, message):
    with pytest.warns(UserWarning, match=message):
        files.read("t.csv", content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n", "line 1: expected a table"),
        (",0,1\nname,x,y\n", "line 1: expected a table"),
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
        ("x,y,b\n1,2,9 t\n2,1,7 h\n", r"line 2: .* column 3 \('b'\), found '9 t'"),
        ("1,2,EUR 9\n2,1,EUR 7\n", "line 1: .* column 3, found 'EUR 9'"),
        ("1,2,<= 9\n2,1,>= 7\n", "line 1: .* column 3, found '<= 9'"),
        ("x,y,rhs\n1,2,ten\n2,1,six\n", "line 2: .* found 'ten'"),
        ("1,yes,2,3\n2,no,1,4\n", "line 1: .* column 2, found 'yes'"),
        ("x,sense,b\n1,L,2\n1,N,3\n", "line 3: expected <=, >= or = .* found 'N'"),
        ("0,<=,1,2,<=,5\n", "line 1: .* column 5, found '<='"),
        ("1,2,<=,3,4\n", "line 1: column 3 must have the bound alone on one side"),
        ("x,rhs,,rank\n1,2,<=,3\n", "line 2: column 2 .* is headed as the bound"),
        ("x,y,b\n1,3,2,500\n2,4,7,250\n", "line 2: this row has 4 cells, but the header .* 3"),
        ("x,y,z\n1,3,2\n2,4,7,250\n", "line 3: this row has 4 cells"),
        ("x y b\n1 3 2 500\n2 4 7 250\n", "line 2: this row has 4 cells"),
        ("x,rhs\n1,5,2,500,0\n", "line 2: this row has 5 cells"),
        ("b,x,\n1,2,500\n", "line 2: column 3 has numbers after the bound"),
        ('1,2,3,"oven\n4,5,6,staff\n', "line 1: a quote opens here"),
        ("1,<=,2\n1,up to,3\n", "line 2: expected <=, >= or ="),
    ],
)
def test_a_fault_is_named_with_its_line(files, content, message):
    with pytest.raises(ValueError, match=f"t.csv, {message}"):
        files.read("t.csv", content)
