import csv
import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lca_pipeline.errors import InputError
from lca_pipeline.io.mixing import read_mixing
from lca_pipeline.io.tabular.tables import parse_table

PATH = Path("table.txt")
CLEAN = "onset\tduration\ttrial_type\n0.5\t2\tface\n12.028\t-1e-3\thouse\n"
SAVED_AS = {
    "clean": CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "padded commas": CLEAN.replace("\t", " ,  "),
    "semicolons": CLEAN.replace("\t", ";"),
    "decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "spaces": CLEAN.replace("\t", "   "),
    "quoted decimal commas": 'onset,duration,trial_type\n"0,5",2,face\n"12,028",-1e-3,"house"',
    "capitals": CLEAN.replace("onset\tduration\ttrial_type", " Onset \tDURATION\tTrial Type"),
    "blank rows": "\n\t\t\n" + CLEAN.replace("\n", "\n \n\t\t\n"),
    "title": "Onset times, run 1\nExported today\n\n" + CLEAN,
    "padded title": "My study;;\n;;\n" + CLEAN.replace("\t", ";"),
    "title with a number": "Participant,7\n" + CLEAN.replace("\t", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace("\t", ";"),
    "comments": "# by hand\n" + CLEAN + "# the end\n",
    "spare separators": CLEAN.replace("\n", "\t\n"),
    "pandas' index": "\tonset\tduration\ttrial_type\n0\t0.5\t2\tface\n1\t12.028\t-1e-3\thouse",
    "r's row names": '"onset" "duration" "trial_type"\n"1" 0.5 2 "face"\n"2" 12.028 -1e-3 "house"',
    "typographic minus": CLEAN.replace("-1e", "\u22121e"),
}


@pytest.mark.parametrize("expected", [(), ("onset", "duration")], ids=["unknown", "expected"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_values(form, expected):
    table = parse_table(SAVED_AS[form], PATH, expected)
    assert table.numbers("onset").tolist() == [0.5, 12.028]
    assert table.numbers("duration").tolist() == [2, -0.001]
    assert table.column("trial_type") == ("face", "house")
    assert not table.warnings


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 3\n4 5.25 6",
        "  1,5   2  3 \n  4  5,25  6",
        "1.5, 2, 3\n4, 5.25, 6",
        "1.5\t2\t\t3\n4\t5.25\t6",
        "1.5\t2 3\n4\t5.25 6",
        "# roll pitch yaw\n1.5 2 3\n4 5.25 6",
        "Motion\n1.5;2;3\n4;5.25;6",
    ],
)
def test_numbers_without_a_header_keep_their_first_row(text):
    table = parse_table(text, PATH)
    assert not table.has_header
    assert [table.numbers(i).tolist() for i in range(3)] == [[1.5, 4], [2, 5.25], [3, 6]]


@pytest.mark.parametrize(
    ("text", "has_header"),
    [
        ("5.1,3.5,setosa\n4.9,3.0,setosa\n7.0,3.2,other", False),
        ("ann,5.1,3.5\nbob,4.9,3.0", False),
        ("country,1990,1991\nChad,4.9,3.0\nPeru,1.0,2.0", True),
        ("0,1,2\n0.3,0.1,0.7", True),
    ],
)
def test_a_first_row_of_text_and_numbers(text, has_header):
    assert parse_table(text, PATH).has_header == has_header


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a\tb\n1,234\t0,5", [1.234]),
        ("a;b\n1,234;7", [1.234]),
        ("a\tb\n18,024\t1,234.5", [18024]),
        ("a\tb\n2,000\t1\n1,234,567\t1", [2000, 1234567]),
        ("a;b\n18.024;1.234,5", [18024]),
        ("a;b\n1.234;7", [1.234]),
        ("a\tb\n1,234.5\t1\n2,000\t1", [1234.5, 2000]),
        ("a;b\n1.234,5;1\n2.000;1", [1234.5, 2000]),
        ("a;b\n1\u202f234,5;1", [1234.5]),
        ("a\tb\n12.028\t1,2", [12.028]),
        ("a\tb\nn/a\t1\nNaN\t1\n\t1\n3\t1", [np.nan, np.nan, np.nan, 3]),
    ],
)
def test_numbers_are_read_by_the_marks_that_the_table_proves(text, values):
    np.testing.assert_array_equal(parse_table(text, PATH).numbers("a"), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n1,234\t7", r"'1,234' in column 'a', row 1 \(line 2\) could be"),
        ("a\tb\n1,234\t0.5", "thousands"),
        ("a;b\n1.234;0,5", "thousands"),
        ("a\tb\n1.5\t1\n\n2,5\t1", r"row 2 \(line 4\) has a decimal comma"),
        ("a,b\n1,5,7\n3,2\n4,1", "Line 2 has 3 cells, but the table has 2"),
        ("a b c\n1 2 3\n4 5\n6 7 8", "Line 3 has 2 cells"),
        ("a\tb\n1_000\t1", "not a number"),
        ("a\tb\ninf\t1", "not a number"),
        ("a\tb\n1e999\t1", "too large"),
        ("a\ta\n1\t2", "2 different columns are named 'a'"),
        ("x\ty\n1\t2", "no column named 'a'; its first row holds: x, y"),
        ("\n \n", "no table"),
    ],
)
def test_doubt_is_named_and_never_guessed(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, PATH).numbers("a")


def test_stray_quotes_do_not_swallow_rows():
    table = parse_table('a\tb\n1\t"to be\n2\tor\n3\tnot"\n', PATH)
    assert table.numbers("a").tolist() == [1, 2, 3]


def test_a_quoted_line_break_stays_in_its_cell():
    table = parse_table('a,b\n1,"two\nlines"\n2,x\n', PATH)
    assert table.column("b") == ("two\nlines", "x")
    assert list(table.lines) == [2, 4]


def test_short_rows_are_filled_with_a_warning():
    table = parse_table("a\tb\tc\n1\t2\t3\n4\t5\n", PATH, ["a"])
    assert table.column("c") == ("3", "")
    assert "line 3" in table.warnings[0]


def test_the_exact_name_wins_over_another_letter_case():
    assert parse_table("Onset\tonset\n1\t2", PATH).numbers("onset").tolist() == [2]


@given(
    values=st.lists(
        st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.text('ab ;,"é', min_size=1)),
        min_size=1,
        max_size=5,
    ),
    separator=st.sampled_from("\t;,"),
    mark=st.sampled_from(".,"),
)
def test_what_the_csv_module_writes_is_read_back(values, separator, mark):
    rows = [
        [f"{number:.17e}".replace(".", mark) for number in row[:2]] + [row[2]] for row in values
    ]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator="\n").writerows([list("xyz"), *rows])
    table = parse_table(stream.getvalue(), PATH, ["x", "y"])
    assert table.numbers("x").tolist() == [row[0] for row in values]
    assert table.numbers("y").tolist() == [row[1] for row in values]
    assert list(table.column("z")) == [row[2].strip() for row in values]


PIECES = [
    "a",
    "b",
    "1",
    "0",
    "234",
    "n/a",
    "e",
    "-",
    ".",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "#",
    "\n",
    "\n",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.text(), st.booleans())
def test_any_text_gives_a_rectangular_table_or_our_error(text, named):
    try:
        table = parse_table(text, PATH, ["a"] if named else [])
        assert all(len(row) == len(table.header) for row in table.rows)
        for index in range(len(table.header)):
            assert table.numbers(index).shape == (len(table.lines),)
    except InputError as error:
        assert error.path == PATH


def test_a_header_beyond_the_limit_is_refused_with_the_limit():
    body, names = "Onset\tduration\n1\t2\n", ("onset", "duration")
    assert parse_table("note\n" * 199 + body, PATH, names).rows == (("1", "2"),)
    with pytest.raises(InputError, match="'onset' or 'duration' in its first 200 rows"):
        parse_table("note\n" * 200 + body, PATH, names)


def test_without_known_names_comments_do_not_count_and_a_late_table_is_refused():
    body = "a,b,c\n" + "1,2,3\n" * 200
    for text in ("# note\n\n" * 200 + body, body + "Mean 1 of 3\n" * 3):
        assert parse_table(text, PATH).header == ("a", "b", "c")
    with pytest.raises(InputError, match="Line 201 has 3 cells"):
        parse_table("A note, number 7\n" * 200 + body, PATH)


def test_a_table_takes_about_the_memory_of_its_text():
    text = ("\t".join(["-0.12345678"] * 30) + "\n") * 5000
    parse_table(text[:3600], PATH)
    tracemalloc.start()
    table = parse_table(text, PATH)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(table.lines) == 5000 and held < 1.3 * len(text)


def test_a_mixing_file_too_large_for_its_series_is_refused_unread(tmp_path):
    with (tmp_path / "melodic_mix").open("wb") as file:
        file.truncate(100 * 2**20)
    with pytest.raises(InputError, match=r"melodic_mix: The file has 100.0 MB; the limit is 3.7"):
        read_mixing(tmp_path / "melodic_mix", 300, "auto", ())
