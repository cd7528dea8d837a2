"""Formats that are not read, and how to recognise each so that the error can name it."""

import re
from typing import NamedTuple


class Unsupported(NamedTuple):
    """A format's name, its extensions, and a pattern that its content starts with or holds."""

    name: str
    extensions: str
    signature: bytes | None = None
    advice: str = "convert it to SDPA, .ine, MPS, CPLEX LP, COBRA JSON or SBML"

    @property
    def message(self) -> str:
        return f"this is {self.name}, which is not supported; {self.advice}"


_UNPACK = "unpack it first"
_AS_CSV = "save the table of A and b as CSV"
_EXPORT = "export the model as MPS or CPLEX LP"
# In both tables the first match wins, so a special case stands before the general one.
BINARY = [
    Unsupported(
        "an Excel workbook (xlsx)", ".xlsx .xlsm", rb"(?s)\APK\x03\x04.*xl/(?:work|_rels)", _AS_CSV
    ),
    Unsupported("an OpenDocument file", ".ods .odt", rb"(?s)\APK\x03\x04.{26}mimetype", _AS_CSV),
    Unsupported("a Word document", ".docx .doc", rb"(?s)\APK\x03\x04.*word/"),
    Unsupported("one NumPy array", ".npy", rb"\A\x93NUMPY", "use numpy.savez(path, A=A, b=b)"),
    Unsupported("a zip archive", ".zip", rb"\APK(?:\x03\x04|\x05\x06)", _UNPACK),
    Unsupported("a tar archive", ".tar .tgz", rb"(?s)\A.{257}ustar[\0 ]", _UNPACK),
    Unsupported("a Zstandard file", ".zst", rb"\A\x28\xb5\x2f\xfd", _UNPACK),
    Unsupported("a 7-Zip archive", ".7z", rb"\A7z\xbc\xaf", _UNPACK),
    Unsupported("a RAR archive", ".rar", rb"\ARar!\x1a", _UNPACK),
    Unsupported("a MATLAB 7.3 file", "", rb"\AMATLAB 7\.3 MAT-file", "save it with -v7"),
    Unsupported("an HDF5 file", ".h5 .hdf5", rb"\A\x89HDF"),
    Unsupported("an Excel or other Office file", ".xls", rb"\A\xd0\xcf\x11\xe0", _AS_CSV),
    Unsupported("a PDF document", ".pdf", rb"\A%PDF-\d"),
    Unsupported("a Parquet table", ".parquet", rb"\APAR1\x15"),
    Unsupported("a Python pickle", ".pkl .pickle", rb"\A\x80[\x02-\x05]"),
    Unsupported("an R data file", ".rds .rda .rdata", rb"\A(?:RDX\d\n)?X\n\0\0\0"),
    Unsupported("a CPLEX SAV file", ".sav", None, _EXPORT),
    Unsupported("a MOSEK task file", ".task .jtask", None, _EXPORT),
    Unsupported("a GAMS GDX file", ".gdx", None, _EXPORT),
    Unsupported("an AMPL .nl file", ".nl", rb"\A[bg]\d+ \d+ \d+ \d+\s+# problem", _EXPORT),
]
# These signatures are only guesses, for a text that has already failed to read.
TEXT = [
    Unsupported("a Conic Benchmark Format (CBF) file", ".cbf", rb"\A(?:\s*+#.*+)*+\s*+VER\s+\d"),
    Unsupported("an AMPL .nl file", ".nl", rb"\A[bg]\d+(?: \d+)+\s*(?:#.*)?\n \d+ \d+", _EXPORT),
    Unsupported("an OSiL file", ".osil", rb"<osil\b", _EXPORT),
    Unsupported(
        "an HTML page", ".html .htm", rb"(?i)\A\s*<(?:!doctype )?html\b", "fetch the raw file"
    ),
    Unsupported("a Git LFS pointer", "", rb"\Aversion https://git-lfs", "run git lfs pull"),
    Unsupported("a MathOptFormat file", ".mof.json", rb'"type"\s*:\s*"Scalar(?:Affine|Quadratic)F'),
    Unsupported("a MOSEK OPF file", ".opf", rb"(?m)^\[(?:objective m|variables\])", _EXPORT),
    Unsupported("a MOSEK PTF file", ".ptf", rb"(?ms)\ATask\b.*^Objective\b", _EXPORT),
    Unsupported("a PORTA file", ".ieq .poi", rb"\A\s*DIM\s*=\s*\d"),
    Unsupported("a polymake file", ".poly", rb"(?m)^_application polytope|polymake\.org"),
    Unsupported("a GLPK or DIMACS file", ".glp .cnf", rb"(?m)^p (?:lp|mip|min|max|cnf|edge) \w"),
    Unsupported("a Matrix Market file", ".mtx", rb"\A%%MatrixMarket"),
    Unsupported("an Octave data file", "", rb"\A# Created by Octave", "save it with -v7"),
    Unsupported("a COBRA YAML file", ".yml .yaml", rb"(?m)^(?:- )?metabolites:\s*$"),
    Unsupported("a GAMS model", ".gms", rb"(?im)^[ \t]*+solve\s+\w+\s.*\busing\s+\w+", _EXPORT),
    Unsupported("a ZIMPL model", ".zpl", rb"(?m)^subto\s+\w+\s*:", _EXPORT),
    Unsupported("a MiniZinc model", ".mzn .fzn", rb"(?m)^solve\s+(?:satisfy|m..imize).*;", _EXPORT),
    Unsupported("an OPL model", "", rb"(?m)^[ \t]*+dvar\s+(?:float|int|boolean)", _EXPORT),
    Unsupported(
        "an AMPL or GNU MathProg model",
        ".mod .ampl .gmpl",
        rb"(?m)^[ \t]*+(?:var|param|set)[ \t]+[A-Za-z_][^;]{0,500};",
        _EXPORT,
    ),
    Unsupported(
        "a LINGO or LINDO model", ".lng .lg4 .ltx", rb"(?im)^[ \t]*+m(?:ax|in) *=.*;", _EXPORT
    ),
    Unsupported(
        "an LP file in lp_solve's format, not CPLEX's",
        "",
        rb"(?ims)\A(?!.*^[ \t]*+end\s*$)(?!.*^[ \t]*+\{)"
        rb"(?:\s*+/[*/]|.*?^[ \t]*+m(?:ax|in)\w*+\s*+:[^;]*+;)",
        "convert it with lp_solve -S3 FILE -parse -wfmps OUT.mps",
    ),
    Unsupported(
        "a Netlib file in compressed MPS",
        "",
        rb"\ANAME .*\n(?: +\d+){8}\n",
        "expand it with Netlib's emps",
    ),
    Unsupported("a QPLIB file", ".qplib"),
    Unsupported("a SIF file", ".sif"),
    Unsupported("a MATLAB script", ".m"),
]
# Bytes at the start of a file in which signatures are sought.
_HEAD = 1 << 16


def format_of_name(name: str) -> Unsupported | None:
    """The format that a file's extension stands for."""
    known = (each for each in BINARY + TEXT if name.endswith(tuple(each.extensions.split())))
    return next(known, None)


def by_signature(formats: list[Unsupported], data: bytes) -> Unsupported | None:
    head = data[:_HEAD]
    return next((f for f in formats if f.signature and re.search(f.signature, head)), None)
