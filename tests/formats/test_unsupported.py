"""A format that is not read is named."""

import gzip
import io
import zipfile

import numpy as np
import pytest


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(member):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(member, "text")

    return saved(write)


CONTENTS = {
    "CBF": "# a cone program\nVER\n1\n\nVAR\n2 1\nF 2\n",
    "lp_solve": "/* profit */\nmax: 4a + b;\nroom: a + b <= 2;\nint a;\n",
    "lp_solve's": "min: ;\n-a >= -8;\n",
    "AMPL .nl": "g3 1 1 0\t# problem m\n 2 1 1 0 0\n",
    "MathProg": "var a >= 0;\nmaximize gain: a;\ns.t. cap: a <= 1;\nend;\n",
    "GAMS": "Variables z;\nModel m /all/;\nSolve m using lp minimizing z;\n",
    "OSiL": '<?xml version="1.0"?>\n<osil><instanceData/></osil>',
    "MathOptFormat": '{"objective": {"function": {"type": "ScalarAffineFunction"}}}',
    "PORTA": "DIM = 2\nINEQUALITIES_SECTION\nx1 <= 1\nEND\n",
    "HTML": "<!DOCTYPE html>\n<html></html>",
    "MATLAB 7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    "NumPy": saved(lambda file: np.save(file, np.eye(2))),
    "zip archive": zipped("model.mps"),
    "xlsx": zipped("xl/workbook.xml"),
    "Zstandard": gzip.compress(b"\x28\xb5\x2f\xfd"),
}


@pytest.mark.parametrize("name", ["upload", "upload.lp", "upload.xml"])
@pytest.mark.parametrize("kind", CONTENTS)
def test_by_its_content(files, name, kind):
    with pytest.raises(ValueError, match=f"{name}: this is [^;]*{kind}.* not supported"):
        files.read(name, CONTENTS[kind])


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.GMS.gz", "$include b", "GAMS"),
        ("a.sav", b"\1\0\0", "SAV"),
    ],
)
def test_by_its_extension(files, name, content, kind):
    with pytest.raises(ValueError, match=f"this is .*{kind}"):
        files.read(name, content)


def test_a_supported_format_is_read_whatever_its_extension(files):
    assert files.read("bakery.mod", files.text("bakery.lp")).names == ("bread", "cake", "waste")


def test_a_stray_semicolon_is_a_fault_and_no_other_format(files):
    with pytest.raises(ValueError, match="line 4: expected a new line"):
        files.read("m.lp", "Maximize\n max: x\nSubject To\n x <= 1;\nEnd\n")
