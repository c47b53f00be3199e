import random
from contextlib import suppress

import pytest

from msrm.errors import ProblemError
from msrm.schemas.imports import IMPORTS
from service_tests.tables.files import codes, read, refused
from service_tests.tables.test_choices import CASES

CLEAN = "Member,Équité,Rates\nAlder,1200.5,-30\nBirch,-7,0.25\n"
BOOK = {"names": ["Alder", "Birch"], "factors": ["Équité", "Rates"], "positions": [[1200.5, -30], [-7, 0.25]]}
HEAD, BODY = CLEAN.split("\n", 1)

SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 big-endian unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "accents apart": CLEAN.replace("é", "e\u0301"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "German": "Member;Équité;Rates\nAlder;1.200,5;-30\nBirch;-7;0,25\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "accounting": 'Member,Équité,Rates\nAlder,"$1,200.50",(30.00)\nBirch,(7),25%\n',
    "titles": "Positions; all desks, close of day\nRun:,17\nRows,2\n\n" + CLEAN,
    "padded titles": "Positions,,\n,,\n" + CLEAN + ",,\n,,\n",
    "groups": ",Stocks,Bonds\n" + CLEAN,
    "merged groups": "Who,Exposure,\n" + CLEAN,
    "units": f"{HEAD}\n,EUR,USD\n{BODY}",
    "offset": "\n" + "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "spacer columns": CLEAN.replace(",", ",,"),
    "footnotes": CLEAN + "\nSource: back office\nUnaudited\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "totals": "Member,Équité,Rates,Total\nAlder,1200.5,-30,1170.5\nBirch,-7,0.25,-6.75\nTotal,1193.5,-29.75,1163.75\n",
    "total first": f"{HEAD}\nTotal,1193.5,-29.75\n{BODY}",
    "subtotals": f"{HEAD}\nAlder,1200.5,-30\nEU total,1200.5,-30\nBirch,-7,0.25\nUS total,-7,0.25\nSum,1193.5,-29.75",
    "unlabelled total": CLEAN + ",1193.5,-29.75\n",
    "headings again": f"{HEAD}\nAlder,1200.5,-30\n{HEAD}\nBirch,-7,0.25\n",
    "R": "Équité,Rates\n" + BODY,
    "pandas": ",Member,Équité,Rates\n0,Alder,1200.5,-30\n1,Birch,-7,0.25\n",
    "names last": "Équité,Rates,Member\n1200.5,-30,Alder\n-7,0.25,Birch\n",
    "remarks": "Member,Équité,Rates,Comment\nAlder,1200.5,-30,\nBirch,-7,0.25,new; to check\n",
    "side table": "Member,Équité,Rates,,Key,Limit\nAlder,1200.5,-30,,a,1\nBirch,-7,0.25,,b,2\n,,,,c,3\n",
    "factors down": "Ticker,Alder,Birch\nÉquité,1200.5,-7\nRates,-30,0.25\n",
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_book(way):
    assert read("positions", SAVED_AS[way]).portfolio.model_dump() == BOOK


def test_a_clean_file_has_no_warnings():
    assert codes(read("positions", CLEAN)) == []


def test_another_script_needs_its_code_page():
    file = "Member,A\n Биржа,1\n".encode("cp1251")
    assert refused("positions", file).pointer == "/encoding"
    assert read("positions", file, encoding="cp1251").portfolio.names == ["Биржа"]


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "punycode", "a\0b"])
def test_an_encoding_must_be_a_character_set(encoding):
    assert refused("positions", CLEAN, encoding=encoding).code == "unknown_encoding"


def test_a_stray_byte_does_not_spoil_the_rest():
    reply = read("positions", "Member,Équité,Crédit\n".encode() + b"Andr\xe9,1,2\n")
    assert (reply.portfolio.names, reply.portfolio.factors) == (["André"], ["Équité", "Crédit"])


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        ("", "no_data", "empty"),
        (HEAD, "no_data", "no rows of numbers"),
        ('{"portfolio": 1}', "unsupported_file", "not a CSV"),
        ("<html><body>1</body></html>", "unsupported_file", "not a CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0", "unsupported_file", "not a CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "unreadable_file", "damaged workbook"),
        (CLEAN.replace("1200.5", "1,200.5"), "ragged_row", "Row 2 has 4 cells"),
        (CLEAN.replace("Alder", '"Alder'), "unreadable_file", "row 2"),
        (CLEAN.replace("Rates", "équité "), "duplicate_name", "column B and column C"),
        (CLEAN.replace("Rates", ""), "missing_name", "column C"),
        (CLEAN.replace("-7", "about 7"), "not_a_number", "Row 3, column B ('Équité') is 'about 7'"),
        (CLEAN.replace("1200.5,-30", "x,y"), "not_a_number", "Row 2, column B"),
        (CLEAN.replace("-30", "30 bn").replace("0.25", "2 bn"), "not_a_number", "Row 2, column C"),
        (CLEAN + "Cedar,,\n", "missing_cell", "Row 4, column B"),
        (BODY, "ambiguous_header", "header_row"),
        ("Book, close of day, all desks\n" + CLEAN.removeprefix("Member"), "ambiguous_header", "Rows 1 and 2"),
        ("Member,A,B\nx,1,abc\ny,2,def\n", "ambiguous_columns", "hold words"),
        (CLEAN.replace("Alder", "x" * 300), "too_large", "200 characters"),
    ],
)
def test_faults_are_named(file, code, words):
    fault = refused("positions", file)
    assert fault.code == code
    assert words in fault.message


def test_header_row_and_ignore_overrule_the_guess():
    reply = read("positions", "a,b,c,d\nWho,1,2,3\nx,4,5,6\n", header_row=2, ignore="D")
    assert reply.portfolio.model_dump() == {"names": ["x"], "factors": ["1", "2"], "positions": [[4, 5]]}


@pytest.mark.parametrize(
    "file",
    ["a,b\n1,2" + "\n" * 1_100_000, "a,b\n1," + "," * 6_000_000, "m,a\n" + "x,1\n" * 500 + "y" + ",1" * 16_000],
    ids=["rows", "cells", "corners"],
)
def test_a_text_file_that_would_expand_is_refused(file):
    assert refused("positions", file.replace(",", "\t")).code in ("too_large", "ragged_row")


def test_damaged_files_get_an_answer_or_a_refusal():
    rng = random.Random(0)
    seeds = [file for file in SAVED_AS.values() if isinstance(file, str)] + [kind.example for kind in IMPORTS.values()]
    seeds += ["Member,Factor,Qty,Side\nx,A,1,buy\ny,B,2,sell\n", "Date,Ticker,Px\n1/2/24,A,1\n1/2/24,B,2\n2/2/24,A,3\n"]
    seeds += [file for (_, file, _), _ in CASES.values() if isinstance(file, str)]
    seeds += ["Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2024-01-02,1,2,1,2\n2024-01-03,2,3,1,2\n"]
    seeds += ["Date,A,Date,B\n20240102,1,20240103,2\n20240103,2,20240104,3\n20240104,2,,\n"]
    pieces = ["", ",", "\n", '"', ";", "Total", "Date", "#N/A", "1", "-", "2024-01-02", "weight", "%", "1e30", " "]
    answered = 0
    for _ in range(1500):
        file = rng.choice(seeds)
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(file) + 1)
            file = file[:at] + rng.choice(pieces) + file[at + rng.randrange(12) :]
        kind, options = rng.choice(
            [
                ("positions", {}),
                ("matrix", {"repair": "nearest"}),
                ("scenarios", {"values": "prices", "zeros": rng.choice([None, "total_loss"]), "held": "A"}),
                ("scenarios", {"values": "gains", "transpose": rng.choice([None, True])}),
            ]
        )
        options |= {"missing": rng.choice(["refuse", "drop", "zero"]), "header_row": rng.choice([None, None, 0, 2])}
        with suppress(ProblemError):
            assert "NaN" not in str(read(kind, file, **options).model_dump(exclude={"warnings"})).replace("nan", "NaN")
            answered += 1
    assert answered > 150
