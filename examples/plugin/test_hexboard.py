from dataclasses import replace

import pytest
from hexboard import HexBoard

import risctl

SIZES = risctl.BoardSpec(kind="ris", port="sim", elements=16, bits=2, timeout_ms=1000)


class TestHexBoard(risctl.DriverContract):
    driver = HexBoard

    @pytest.fixture
    def board(self):
        with risctl.EmulatedBoard("hexboard", SIZES) as board:
            yield board

    @pytest.fixture
    def spec(self, board):
        return replace(SIZES, port=board.port)
