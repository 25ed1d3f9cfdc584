"""Files as people really save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from estimators import InputError
from sim.reading.files import read_table
from sim.reading.options import Options
from sim.reading.reading import describe, interpret

STATUS = "time,status\n0.5,0\n1.25,1\n2,0\n2,1\n3.75,1\n"
INTERVALS = "left,right,dose\n0,1.5,2\n1,Inf,0.5\n2.5,3,1\n4,Inf,3\n"


def read(content, decimal=None, **options):
    Path("f").write_bytes(content.encode() if isinstance(content, str) else content)
    return interpret(read_table(Path("f"), decimal=decimal), Options(**options)).sample


def numbered(text, separator):
    header, *rows = text.splitlines()
    return [header, *(f'"{k}"{separator}{row}' for k, row in enumerate(rows, 1))]


@pytest.mark.parametrize(
    "content",
    [
        STATUS.replace(",", ";"),
        STATUS.replace(",", "\t"),
        STATUS.replace(",", "    "),
        STATUS.replace(",", " , "),
        STATUS.replace(",", ";").replace(".", ","),
        STATUS.replace(",", "\t").replace(".", ","),
        STATUS.replace(",", " ").replace(".", ","),
        'time,status\n"0,5",0\n"1,25",1\n2,0\n2,1\n"3,75",1\n',
        STATUS.upper(),
        STATUS.partition("\n")[2],
        "# " + STATUS.replace(",", " "),
        "Serology, Sofia 1964\n\n" + STATUS,
        "Serology survey,\n,\n" + STATUS + ",\n,\n",
        "sep=;\n" + STATUS.replace(",", ";"),
        '"",' + "\n".join(numbered(STATUS, ",")),
        "\n".join(numbered(STATUS.replace(",", " "), " ")),
        "\n".join(numbered(STATUS.replace(",", "\t"), "\t")),
        STATUS.replace("\n", "\r\n"),
        STATUS.replace("\n", "\r"),
        STATUS.replace("\n", "\n\n"),
        STATUS.replace("\n", ",\n"),
        STATUS.replace(",0\n", ",FALSE\n").replace(",1\n", ",TRUE\n"),
        STATUS.replace(",0\n", ",no\n").replace(",1\n", ",Yes\n").partition("\n")[2],
        "id,Status,Age (years)\n1,1,3.75\n2,1,2\n3,0,0.5\n4,0,2\n5,1,1.25\n",
        "t,positives,total\n2,1,1\n0.5,0,1\n1.25,1,1\n2,0,1\n3.75,1,1\n9,0,0\n",
        "age,neg,pos\n0.5,1,0\n1.25,0,1\n2,1,1\n3.75,0,1\n",
        *(
            ("Größe – Studie\n" + STATUS).encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
    ],
)
def test_variants_give_the_same_sample(content):
    found = read(content)
    assert (found.time.tolist(), found.status.tolist()) == ([0.5, 1.25, 2, 2, 3.75], [0, 1, 1, 0, 1])


@pytest.mark.parametrize("open_end", ["Inf", "inf", "NA", "", "∞"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_open_right_ends(open_end, delimiter):
    found = read(INTERVALS.replace("Inf", open_end).replace(",", delimiter))
    assert (found.right.tolist(), found.covariates.ravel().tolist()) == ([1.5, np.inf, 3, np.inf], [2, 0.5, 1, 3])


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    page = book.create_sheet("data")
    for row in (["Teeth"], [], ["Left", "Right", "Smoker"], [0, 1.5, True], [1, None, False], [2.5, "Inf", True]):
        page.append(row)
    book.save("f.xlsx")
    found = read(Path("f.xlsx").read_bytes())
    assert (found.right.tolist(), found.covariates.ravel().tolist()) == ([1.5, np.inf, np.inf], [1, 0, 1])


@pytest.mark.parametrize(
    ("content", "options", "description"),
    [
        ("1 3 16\n2 3 15\n2 0 1\n", {}, "32 subjects, 2 distinct times, 6 positive"),
        ("1.5 0\n2.5 2\n3.5 1\n", {}, "3 subjects, 3 distinct times, 1 of cause 1, 1 of cause 2"),
        ("time,0,1,2\n1.5,4,0,1\n2.5,3,2,0\n", {}, "10 subjects, 2 distinct times, 2 of cause 1, 1 of cause 2"),
        ("1.5 4 1\n2.5 1 2\n", {"layout": "cause_counts"}, "8 subjects, 2 distinct times, 3 of cause 1"),
        ("0 1\n2 2\n1 Inf\n", {}, "3 subjects, 1 left-censored, 1 right-censored, 1 exact; no covariates"),
        (
            "T,U,delta1,delta2,x\n1,2,1,0,5\n1,3,0,1,6\n",
            {},
            "2 subjects, 1 left-censored, 1 in an interval; covariates x",
        ),
        ("time,status,count\n1,1,5\n2,0,6\n", {}, "11 subjects, 2 distinct times, 5 positive"),
        ("l,r,freq\n0,1,3\n1,2,4\n", {}, "7 subjects, 3 left-censored, 4 in an interval; no covariates"),
        ("a,b,c\n1,9,2.5\n0,8,1\n", {"columns": ["c", 1]}, "2 subjects, 2 distinct times, 1 positive"),
        (
            "time,status,x\n1,1,5\n2,0,6\n",
            {"covariates": ["X"]},
            "2 subjects, 1 left-censored, 1 right-censored; covariates x",
        ),
        (
            "left,right,side\n2.5,NA,R\n1,2,L\n0,3,R\n",
            {},
            "3 subjects, 1 left-censored, 1 in an interval, 1 right-censored; covariates side=R",
        ),
        ("id,time,status\n#1,1,0\n#2,2,1\n# a remark\n3,3,1\n", {}, "3 subjects, 3 distinct times, 2 positive"),
        ("age,negative,total\n1,1,5\n2,0,4\n", {}, "9 subjects, 2 distinct times, 8 positive"),
        ("age,infected,tested\n1,1,5\n2,0,4\n", {}, "9 subjects, 2 distinct times, 1 positive"),
        ("time,dead,alive\n1,1,5\n2,0,4\n", {}, "10 subjects, 2 distinct times, 1 positive"),
        ("time,cause1,cause2,none\n1,1,2,7\n", {}, "10 subjects, 1 distinct time, 1 of cause 1, 2 of cause 2"),
        ("time,0,1\n1,1,2\n2,3,4\n", {}, "10 subjects, 2 distinct times, 6 of cause 1"),
        ("l,r,Weight (kg)\n1,2,70\n1,3,80\n", {}, "2 subjects, 2 in an interval; covariates Weight (kg)"),
        ("l,r,n\n1,2,7\n1,3,8\n", {"weights": "n"}, "15 subjects, 15 in an interval; no covariates"),
        ("l,r,g\n1,2,T\n1,3,N\n1,4,F\n", {}, "3 subjects, 3 in an interval; covariates g=N, g=T"),
        ("left,right,age\n1,2,50\n1,3,60\n", {"covariates": []}, "2 subjects, 2 in an interval; no covariates"),
    ],
)
def test_layouts(content, options, description):
    assert describe(read(content, **options)) == description


def test_categorical_covariates():
    found = read("left,right,sex,site\n0,1,F,10\n0,2,M,2\n1,2,f,2\n1,3,M,3\n", categorical=["site"])
    assert found.names == ("sex=M", "site=3", "site=10")
    assert_array_equal(found.covariates, [[0, 0, 1], [1, 0, 0], [0, 0, 0], [1, 1, 0]])


def test_one_category_however_it_is_spelled():
    rows = ["café".encode(), "cafe\u0301".encode(), "CAFÉ".encode("cp1252"), b"none"]
    assert read(b"left,right,drink\n" + b"".join(b"0,1," + row + b"\n" for row in rows)).covariates.tolist() == [
        [0],
        [0],
        [0],
        [1],
    ]


def test_an_ambiguous_comma_is_not_guessed():
    content = "time\tstatus\n1,250\t1\n900\t0\n"
    with pytest.raises(InputError, match=r"row 2, column 1.*--decimal"):
        read(content)
    assert (read(content, ".").time[-1], read(content, ",").time[0]) == (1250, 1.25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STATUS.replace("1.25", ""), r"row 3, column 1 \(time\): the empty cell is a missing value"),
        (STATUS.replace("0.5,0", "NA,NA"), r"row 2, column 1 \(time\): 'NA' is a missing value"),
        (STATUS.replace("3.75,1", "3.75"), r"row 6, column 2 \(status\)"),
        ("\n\n" + STATUS.replace("1.25", "-1"), "row 5, column 1.*negative time"),
        (STATUS.replace("1.25", "1.2.5"), "row 3.*not a number"),
        (STATUS.replace("1.25,1", "1.25,2"), "row 3, column 2(?s:.*)--cause status"),
        (STATUS.replace("1.25,1", "1,25,1"), "row 3: it has 3 cells"),
        (STATUS + "Total,3\n", "row 7.*not a number"),
        ("O.5,0\n1,1\n2,0\n3,1\n", "row 1, column 1"),
        ("0.5,\n1,1\n2,0\n3,1\n", "row 1, column 2"),
        ("0.5\n1,1\n2,0\n3,1\n", "row 1, column 2"),
        ("1 3 16\n2 30 15\n9 2 5\n8 1 4\n", "row 2, column 2: '30' positives exceed the total"),
        ("1 3 16\n2 15\n9 2 5\n", "row 2: it has 2 cells"),
        (INTERVALS.replace("2.5,3", "3.5,3"), r"row 4, column 1 \(left\).*after the right end"),
        (INTERVALS.replace("0,1.5", "NA,NA"), "row 2.*missing value"),
        (INTERVALS.replace("0.5", "n/a"), r"row 3, column 3 \(dose\).*missing"),
        (INTERVALS.replace("0.5", "O.5"), r"row 3, column 3 \(dose\).*not a number"),
        ("1 2 5\n2 3 5\n", "--left 1 --right 2(?s:.*)--time 1 --positives 2 --total 3"),
        ("age,positives\n1.5,3\n2.5,0\n4,2\n", "row 2, column 2.*not 0 or 1"),
        ("time,status,n\n1,1,5\n2,0,6\n", "--weights n\n(?s:.*)--weights none"),
        ("l,r,weight\n1,2,70\n", "--weights weight(?s:.*)--weights none"),
        ("", "no rows"),
        ("time,status\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04junk", "not a readable .xlsx"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
