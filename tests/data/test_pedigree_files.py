"""Each program's codes are translated, and people of unknown age reach the outcome."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("error")
START = "FamID Name Target IndivID FathID MothID Sex MZtwin Dead Age Yob"
CANRISK = f"""##CanRisk 4
##Menarche=12
##{START} BC1 BC2 OC PRO PAN Ashkn BRCA1 HOXB13 ER:PR:HER2:CK14:CK56
A Eve 1 c a b F 0 0 38 1985 0 0 0 0 0 0 T:N 0:0 0:0:0:0:0
A NA 0 a 0 0 M 0 0 0 0 0 0 0 0 0 0 S:0 S:HOM 0:0:0:0:0
A Ann 0 b 0 0 F 0 1 61 1955 AU 0 0 0 0 0 S:P 0:0 P:N:0:0:0
##menarche=15
B Joy 1 a 0 0 F 0 0 50 1970 44 0 41 0 0 0 0:0 0:0 0:0:0:0:0
"""
AGES = {"breast": "breast_age", "ovarian": "ovarian_age"}
FLAGS = {"breast": "breast", "ovarian": "ovarian"}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "family.txt").write_bytes(text.encode(encoding))
        return bcr.read_pedigree(tmp_path / "family.txt")

    return read


def cells(frame, names):
    frame = frame[names.split()].astype(object)
    return frame.where(frame.notna(), None).to_numpy().tolist()


def test_canrisk_to_an_outcome(read):
    people = read(CANRISK)
    assert cells(people, "father sex name BRCA1 HOXB13 HOXB13_copies PR menarche dead_age") == [
        ["a", "F", "Eve", 0, None, None, None, 12, None],
        [None, "M", None, None, 1, 2, None, None, None],
        [None, "F", "Ann", 1, None, None, 0, None, 61],
        [None, "F", "Joy", None, None, None, None, 15, None],
    ]
    assert read(CANRISK.replace(" ", "\t").replace("\n", "\t\r\n"), "utf-16").equals(people)
    assert read(CANRISK.replace(" 0 ", " 0.0 ").replace("BRCA1", "brca1")).equals(people)
    with pytest.raises(bcr.DataError, match="names its format"):
        read("\n".join(CANRISK.replace(" ", ",").splitlines()[2:6]))
    rows = bcr.time_to_event(people, AGES, last_contact="age", affected=FLAGS)
    assert cells(rows, "time event after") == [
        [38, "censored", None],
        [None, None, None],
        [61, "breast", 0],
        [41, "ovarian", None],
    ]
    with pytest.warns(bcr.DataWarning, match="'breast' is 1 in row 2.*affected="):
        bcr.time_to_event(people.dropna(subset="age"), AGES, last_contact="age")


def test_boadicea(read):
    people = read(
        "BOADICEA import pedigree file format 4.0\n"
        f"{START} 1stBrCa 2ndBrCa OvCa ProCa PanCa Ashkn ATMt ATMr CHEK2t CHEK2r ER PR\n"
        "7 Eve 1 1 0 0 F 1 0 60 1960 43 AU 0 0 0 0 S N T P 0 P\n"
    )
    wanted = "id twin breast_age contralateral contralateral_age ATM CHEK2 ER PR"
    assert cells(people, wanted) == [[1, "1", 43, 1, None, 0, 1, None, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CanRisk 4", "CanRisk 5", "1 to 4"),
        ("S:P", "S:V", "'BRCA1' has 'S:V' in row 6"),
        ("Ann", "Ann Lee", "Line 6 has 21 fields"),
        (" 44 ", " 4O ", "'4O' in row 8"),
        (" Yob", "", "header"),
    ],
)
def test_bad_files_are_refused_by_line(read, old, new, message):
    with pytest.raises(bcr.DataError, match=message):
        read(CANRISK.replace(old, new))


def test_plink_and_linkage(read):
    text = "f 01 0 0 1 -9\nf 02 0 0 2 1\nf 03 01 02 0 2\n"
    assert cells(read(text), "id father sex twin affected") == [
        ["01", None, "M", None, None],
        ["02", None, "F", None, 0],
        ["03", "01", None, None, 1],
    ]
    with pytest.warns(bcr.DataWarning, match="markers"):
        assert read(text.replace("\n", " A C\n")).equals(read(text))


def test_panelpro_and_bayesmendel_agree(read):
    panel = read(
        "ID,Sex,MotherID,FatherID,CurAge,isAffBC,isAffOC,AgeBC,AgeOC,BRCA1,Twins\n"
        "1,0,NA,NA,70,1,0,NA,NA,1,0\n2,1,NA,NA,NA,0,0,NA,NA,NA,0\n3,0,1,2,45,0,1,45,40,0,0\n"
    )
    mendel = read(
        "ID,Gender,MotherID,FatherID,AffectedBreast,AffectedOvary,AgeBreast,AgeOvary,BRCA1,Twins\n"
        "1,0,0,0,2,0,1,70,1,0\n2,1,0,0,0,0,1,1,0,0\n3,0,1,2,0,1,45,40,2,0\n"
    )
    wanted = "family mother sex twin age breast breast_age ovarian_age BRCA1"
    assert cells(panel, wanted) == cells(mendel, wanted)
    assert cells(panel, wanted) == [
        [1, None, "F", None, 70, 1, None, None, 1],
        [1, None, "M", None, None, 0, None, None, None],
        [1, 1, "F", None, 45, 0, None, 40, 0],
    ]


def test_famevent_and_other_tables(read):
    people = read(
        "famID,indID,fatherID,motherID,gender,status,time,currentage,mgene\n"
        "1,1,0,0,1,1,NA,70,NA\n1,2,0,0,0,0,55,60,0\n1,3,1,2,0,1,30,35,1\n"
    )
    assert cells(people, "sex affected affected_age age") == [
        ["M", 1, None, 70],
        ["F", 0, None, 55],
        ["F", 1, 30, 35],
    ]
    table = "fam,id,dad,mom,sex\n1,1,0,0,2\n1,2,0,0,1\n"
    assert read(table + "1,3,1,2,1\n")["sex"].tolist() == ["M", "F", "F"]
    with pytest.raises(bcr.DataError, match="which number is which sex"):
        read(table)


def test_unknown_ages_are_never_guessed():
    n = np.nan
    people = pd.DataFrame(
        [
            [1, n, 0, n, 1, 70, 70],  # a death comes last
            [0, n, 1, 50, 1, n, n],
            [0, n, 0, n, 1, n, 60],
            [1, n, 0, n, 0, n, n],
            [1, n, 1, 50, 0, n, 60],
            [n, n, 0, n, 0, n, 60],
        ],
        columns=["breast", "breast_age", "ovarian", "ovarian_age", "dead", "dead_age", "age"],
    )
    ages, flags = AGES | {"death": "dead_age"}, FLAGS | {"death": "dead"}
    with pytest.warns(bcr.DataWarning) as said:
        rows = bcr.time_to_event(people, ages, last_contact="age", affected=flags)
    assert ["row 4" in str(said[0].message), "row 5" in str(said[1].message)] == [True, True]
    assert cells(rows, "time event after") == [
        [70, "breast", 0],
        [50, "ovarian", None],
        [None, "death", None],
        [None, "breast", None],
        [None, "breast", None],
        [None, None, None],
    ]
    with pytest.raises(bcr.DataError, match="'ovarian' is 0 in rows 1, 4"):
        bcr.time_to_event(people.assign(ovarian=0), ages, last_contact="age", affected=flags)
