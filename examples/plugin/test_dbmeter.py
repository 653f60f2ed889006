import pytest
from dbmeter import DbMeter
from dbmeter_emulator import EmulatedDbMeter

import risctl


class TestDbMeter(risctl.MeterContract):
    meter = DbMeter

    @pytest.fixture
    def instrument(self, source):
        with EmulatedDbMeter(risctl.MeterSpec(port="sim"), risctl.Signal(source.gain)) as instrument:
            yield instrument

    @pytest.fixture
    def spec(self, instrument):
        return risctl.MeterSpec(port=instrument.port)
