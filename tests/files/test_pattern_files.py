"""Codebooks with a lab's own labels, and files that must not give a wrong pattern."""

import numpy as np
import pytest

from controller.bringup.values import parse_codes, read_patterns
from controller.errors import InputError
from tests.files.support import cells, save
from tests.files.test_lab_files import save_v73
from tests.support import lab_config

CONFIG = lab_config(ris={"elements": 24, "bits": 2, "shape": [6, 4]})
BOOK = np.random.default_rng(0).integers(4, size=(3, 24))
GRID = BOOK[0].reshape(6, 4)
HEX = "0x1BF4811BF481"


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def written(folder, text):
    (path := folder / "patterns.csv").write_text(text)
    return path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table([f"beam {number}", *row, "not checked"] for number, row in enumerate(BOOK)), BOOK),
        (table([f'"az {number}, el 0"', *row] for number, row in enumerate(BOOK)), BOOK),
        (
            table([["angle", *(f"Element {n + 1}" for n in range(24)), "dB"], *([-5, *r, 2] for r in BOOK)]),
            BOOK,
        ),
        (table([["", *range(4)], *([number, *row] for number, row in enumerate(GRID))]), BOOK[:1]),
        (table([["", 0], *enumerate(BOOK[0])]), BOOK[:1]),
        (table(GRID, ""), BOOK[:1]),
        (table([[f"e{24 - n}" for n in range(24)], *BOOK[:, ::-1]]), BOOK),
    ],
)
def test_labels_are_not_codes(tmp_path, text, expected):
    assert read_patterns(written(tmp_path, text), CONFIG).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",,\n,,1\n", "one code among empty cells"),
        (f"O{HEX[1:]}\n{HEX}\n", "line 1.*Ox1BF"),
        (f"angle,pattern\n10,to do\n20,{HEX}\n", "line 2, has no pattern"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, text, words):
    for read in (parse_codes, read_patterns):
        with pytest.raises(InputError, match=words):
            read(written(tmp_path, text), CONFIG)


def test_rows_of_digits_that_could_be_hex_are_refused(tmp_path):
    config = lab_config(ris={"elements": 16, "bits": 1, "shape": [4, 4]})
    with pytest.raises(InputError, match="a row of codes or a pattern in hex"):
        read_patterns(written(tmp_path, "1001\n1100\n0001\n1011\n"), config)


def test_codes_in_a_struct_or_in_cells(tmp_path):
    grids = [("double", row.reshape(6, 4).T.astype(float), {}) for row in BOOK]
    for path in (
        save(tmp_path / "a.mat", book={"codes": BOOK, "angles": [10, 20, 30]}),
        save_v73(tmp_path / "b.mat", grids=grids),
    ):
        assert read_patterns(path, CONFIG).tolist() == BOOK.tolist()


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"grids": BOOK.reshape(3, 4, 6)}, "Transpose"),
        ({"grids": cells(BOOK.reshape(3, 4, 6))}, "Transpose"),
        ({"mask": GRID, "book": cells(BOOK)}, "'mask'.*'book'"),
    ],
)
def test_arrays_that_could_be_misread_are_refused(tmp_path, variables, words):
    with pytest.raises(InputError, match=words):
        read_patterns(save(tmp_path / "a.mat", **variables), CONFIG)
