"""The one reader of patterns."""

import numpy as np
import pytest
from scipy.io import savemat

from controller.bringup.values import parse_codes, read_patterns
from controller.errors import InputError
from sim.bench import emulate
from tests.bringup.conftest import PATIENT
from tests.support import lab_config, risctl, write_lab

RIS = {"elements": 32, "bits": 1, "shape": [4, 8]}
CONFIG = lab_config(ris=RIS)
GRID = np.unpackbits(np.array([0x85, 0x0C, 0xFC, 0x1E], np.uint8)).reshape(4, 8)
CODES = tuple(GRID.ravel().tolist())
BOOK = np.stack([GRID.ravel(), 1 - GRID.ravel(), np.arange(32) == 31]).astype(int)


def table(rows, separator=",", cell="{}"):
    return "".join(separator.join(cell.format(value) for value in row) + "\n" for row in rows)


def written(folder, text):
    (path := folder / "patterns.csv").write_text(text)
    return path


def spreadsheets(rows):
    names = [f"e{column}" for column in range(rows.shape[1])]
    return [
        table(rows, ";"),
        table(rows, cell='"{}"'),
        table(rows, ";", "{},00"),
        table(np.where(rows, "TRUE", "FALSE"), "\t"),
        "sep=;\nBeams for 5.5 GHz;;\n;;\n" + table([names, *rows], ";"),
        table([["", *range(len(names))], *([number, *row] for number, row in enumerate(rows))]),
        table([f"beam{number}", *row, "checked"] for number, row in enumerate(rows)),
        table([[f"codes_{i}" for i in range(len(names))][::-1], *rows[:, ::-1]]),
        table([["t_ns", *(f"codes_{i}" for i in range(len(names))), "dB"], *([7, *r, -3.5] for r in rows)]),
    ]


ONE_WORD = ["0x850CFC1E", "!0X850cfc1e", "850cfc1e", "".join(map(str, CODES))]


@pytest.mark.parametrize("text", [*ONE_WORD, *spreadsheets(GRID), str(GRID.tolist()), table(zip(CODES))])
def test_one_pattern_in_any_form(tmp_path, text):
    assert parse_codes(written(tmp_path, text), CONFIG) == CODES
    assert read_patterns(tmp_path / "patterns.csv", CONFIG).tolist() == [list(CODES)]


@pytest.mark.parametrize("text", ONE_WORD)
def test_one_word_may_be_typed(text):
    assert parse_codes(text, CONFIG) == CODES


@pytest.mark.parametrize(
    "text",
    [
        "0x850CFC1E\n!0x7af303e1\n0x00000001\n",
        "850CFC1E\n7AF303E1\n00000001\n",
        "[" + table(BOOK, " ").replace("\n", "; ") + "]",
        "\n".join(table(row.reshape(4, 8), " ").replace("\n", ";") for row in BOOK),
        'angle,pattern\n-30,"0x850CFC1E"\n0,"0x7AF303E1"\n30,"0x00000001"\n',
        *spreadsheets(BOOK),
    ],
)
def test_a_codebook_in_any_form(tmp_path, text):
    assert read_patterns(written(tmp_path, text), CONFIG).tolist() == BOOK.tolist()


@pytest.mark.parametrize(
    "variables",
    [
        {"book": BOOK.astype(float), "frequency": 5.5e9},
        {"book": BOOK.astype(bool)},
        {"codes": BOOK, "other": GRID},
        {"grids": np.moveaxis(BOOK.reshape(3, 4, 8), 0, -1)},
        {"hex": np.array(["0x850CFC1E", "0x7AF303E1", "0x00000001"])},
        {"hex": np.array(["0x850CFC1E", "0x7AF303E1", "0x00000001"], object)},
    ],
)
def test_a_codebook_from_matlab(tmp_path, variables):
    savemat(tmp_path / "book.mat", variables)
    assert read_patterns(tmp_path / "book.mat", CONFIG).tolist() == BOOK.tolist()


def test_two_arrays_are_not_chosen_between(tmp_path):
    savemat(tmp_path / "two.mat", {"before": GRID, "after": 1 - GRID})
    with pytest.raises(InputError, match=r"'before'.*'after'"):
        parse_codes(tmp_path / "two.mat", CONFIG)


@pytest.mark.parametrize(("text", "code"), [("1", 1), ("01", 1), ("1.000e+00", 1), ("00000000", 0)])
def test_one_code_is_for_all(tmp_path, text, code):
    assert parse_codes(written(tmp_path, text), CONFIG) == (code,) * 32


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("00000001", "could be a pattern or the one code 1"),
        ("0000001", "could be a pattern or the one code 1"),
        ("0" * 31 + "1", "could be a pattern or the one code 1"),
        ("0E000012", "could be a pattern or the one code 0"),
        ("0x1", "1 hex digits.*need 8"),
        ("0x850CFC1G", "'G' is no hex digit"),
        ("850CFC1G\n7AF303E1\n7AF303E1", "line 1.*850CFC1G"),
        (table(GRID)[:-2] + "#DIV/0!", "line 4.*spreadsheet error #DIV/0!"),
        ("#N/A," + table(BOOK)[2:], "line 1.*spreadsheet error #N/A"),
        ("#WERT!," + table(BOOK)[2:], "line 1.*spreadsheet error #WERT!"),
        ("####," + table(BOOK)[2:], "line 1.*spreadsheet error ####"),
        ("8.51E+63", "Write 0x before"),
        ("x" + table(BOOK)[1:], "line 1.*'x'"),
        (table(GRID)[:-3], "ragged rows: row 4 has 7 values"),
        (table(BOOK)[:-3], "ragged rows: row 3 has 31 values"),
        (table(GRID.T), "Transpose"),
    ],
)
def test_what_is_doubtful_or_damaged_is_named(tmp_path, text, words):
    for read in (parse_codes, read_patterns):
        with pytest.raises(InputError, match=words):
            read(written(tmp_path, text), CONFIG)


def test_get_prints_the_hex_that_set_took(tmp_path):
    with emulate(lab_config(ris=PATIENT)) as bench:
        write_lab(tmp_path, **bench.config.tables())
        assert risctl("set", "--codes", "0x1bf4", cwd=tmp_path).returncode == 0
        assert bench.boards["ris"].latched == (0, 1, 2, 3, 3, 3, 1, 0)
        assert risctl("get", "--hex", cwd=tmp_path).stdout == "0x1BF4\n"
