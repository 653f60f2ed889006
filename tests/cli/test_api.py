import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import risctl
from tests.support import Inbox, free_endpoint, lab_tables, random_csi, rate_of


def test_a_file_read_and_published_from_python_is_served_by_run(tmp_path):
    np.savez(tmp_path / "csi.npz", **random_csi(frames=(3,)))
    endpoint, records, stop = free_endpoint(), Inbox(), threading.Event()
    tables = lab_tables(csi={"connect": endpoint}, publish={"bind": free_endpoint()})
    with ThreadPoolExecutor() as pool, risctl.Publisher(endpoint) as publisher:
        running = pool.submit(risctl.run, tables, on_record=records, stop=stop)
        try:
            assert publisher.wait(120)
            for csi in risctl.read(tmp_path / "csi.npz"):
                seq = publisher.send(**csi)
                record = records.next()
                assert (record["seq"], record["sum_rate"]) == (seq, pytest.approx(rate_of(record, csi)))
        finally:
            stop.set()
        assert running.result()["applied"] == 3
