import numpy as np
import pytest

import qcd

WANTED = np.array([[0.75, 0.125 - 0.25j], [0.125 + 0.25j, 0.25]])
CLEAN = "0.75\t0.125-0.25i\n0.125+0.25i\t0.25\n"
SPELLINGS = {
    "numpy": " (7.5e-01+0.0e+00j)  (1.25e-01-2.5e-01j)\n (1.25e-01+2.5e-01j)  (2.5e-01+0.0e+00j)\n",
    "old numpy": "(0.75+0j) (0.125+-0.25j)\n(0.125+0.25j) (0.25+0j)",
    "numpy print": "[[0.75 +0.j   0.125-0.25j]\n [0.125+0.25j 0.25 +0.j  ]]",
    "numpy repr": "array([[0.75 +0.j  , 0.125-0.25j],\n       [0.125+0.25j, 0.25 +0.j  ]])",
    "matlab": "0.75,0.125-0.25i\n0.125+0.25i,0.25",
    "matlab display": "W =\n\n   0.7500 + 0.0000i   0.1250 - 0.2500i\n   0.1250 + 0.2500i   0.2500 + 0.0000i\n",
    "matlab columns": "W =\n\n  Column 1\n\n   0.7500 + 0.0000i\n   0.1250 + 0.2500i\n\n"
    "  Column 2\n\n   0.1250 - 0.2500i\n   0.2500 + 0.0000i\n\n>> ",
    "octave columns": "W =\n\n Columns 1 and 2:\n\n   0.75 + 0i   0.125 - 0.25i\n   0.125 + 0.25i   0.25 + 0i\n",
    "matlab factor": "W =\n\n   1.0e-01 *\n\n   7.5 + 0.0i   1.25 - 2.5i\n   1.25 + 2.5i   2.5 + 0.0i\n",
    "matlab literal": "% made up\nW = [0.75 0.125-0.25i; ...\n 0.125+0.25i 0.25];",
    "julia": "0.75 + 0.0im\t0.125 - 0.25im\n0.125 + 0.25im\t0.25 + 0.0im\n",
    "julia with spaces": "0.75 + 0.0im 0.125 - 0.25im\n0.125 + 0.25im 1//4\n",
    "mathematica table": "0.75\t0.125 - 2.5*^-1*I\n0.125 + 2.5*^-1*I\t0.25`16.\n",
    "mathematica csv": '"3/4","1/8 - I/4"\n"1/8 + I/4","1/4"\n',
    "mathematica braces": "(* Made by\nExport *)\n{{3/4, 1/8 - \n I/4}, {Complex[0.125, 0.2\\\n5], 1/Sqrt[16]}}\n",
    "fortran": "7.5D-01 1.25D-01-2.5D-01i\n1.25D-01+2.5D-01i 2.5D-01",
    "semicolons": "sep=;\n0,75;0,125-0,25i\n;\n0,125+0,25i;0,25;\n",
    "decimal commas and tabs": CLEAN.replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(".", ",").replace("\t", " "),
    "quoted decimal commas": '"0,75","0,125-0,25i"\n"0,125+0,25i","0,25"',
    "titles": f"Process matrix, run 3\n# dims are elsewhere\n\n{CLEAN}\nend of data\n",
    "trailing comments": CLEAN.replace("\n", " # a row\n"),
    "pandas": ",0,1\n0,(0.75+0j),(0.125-0.25j)\n1,(0.125+0.25j),(0.25+0j)\n",
    "crlf": CLEAN.replace("\n", "\r\n\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_spelling_gives_the_clean_matrix(tmp_path, name, encoding):
    (tmp_path / "m.txt").write_bytes(SPELLINGS[name].encode(encoding))
    assert np.array_equal(qcd.load(tmp_path / "m.txt", "2:1").matrix, WANTED)


def test_a_title_in_a_legacy_code_page(tmp_path):
    (tmp_path / "m.txt").write_bytes(f"Données mesurées\n{CLEAN}".encode("cp1252"))
    assert np.array_equal(qcd.load(tmp_path / "m.txt", "2:1").matrix, WANTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("just words\n", "no rows of numbers"),
        ("0.5 0\n0\n", "ragged or truncated: line 2 has 1 entry, but line 1 has 2"),
        ("0.5 0\n", "1×2, but dims 2:1 describes a 2×2 matrix.*truncated"),
        ("0.5 0\n0 0.5\n0 0\n", "3×2"),
        ("Column 1\n0.5\n0\nColumn 3\n0\n0.5\n", "line 4: expected the block that starts with column 2"),
        ("Column 1\n0.5\n0\nColumn 2\n0\n", "blocks of columns differ"),
        ("Columns 1 through 2\n0.5 0\n0\n", "its block has 2 columns, but the row has 1"),
        ("0.5 NaN\n0 0.5\n", "row 1, column 2 is NaN"),
        ("0.5,,0\n0,0.5,0\n", "line 1, column 2: the cell is empty"),
        ("0.5 0\n0 O.5\n", "line 2, column 2: 'O.5' is not a number"),
        ("0.5 0\n0 1_0\n", "'1_0' is not a number"),
        ("0.5 0\n0 1/0\n", "'1/0' is not a number"),
        ("0.5 0\n0 2024-01-02\n", "is not a number"),
        ("0.5 (0.1)\n(0.1) 0.5\n", "ambiguous, as spreadsheets"),
        ("0.5,0\n0,#DIV/0!\n", "'#DIV/0!' is not a number"),
        ("0.5;1,000\n1,000;0.5\n", "ambiguous"),
        ("{{0.5, 0}, {0, 0.", "truncated"),
        ("{{1, 0}, {0, 1}}/2", "applies an operation"),
        ("W = [0.5 0; 0 0.5]';", "applies an operation"),
        ("{{1/2, 0}, {0, Run[1]}}", "several matrices|not a number|nested"),
        ("0.5 0\n0 __import__('os').getcwd()\n", "is not a number"),
        ("\x80\x04\x95\x00\x00\x01abcdefgh", "pickle"),
        ("# qcd-process 3 dims 2:1\n1 0\n0 0\n", "format version 3"),
        ("0 " * 40000, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, content, message):
    (tmp_path / "m.csv").write_text(content, encoding="latin-1")
    with pytest.raises(qcd.InputError, match=message):
        qcd.load(tmp_path / "m.csv", "2:1")
