"""What a new user meets first: the help, and the benches of `init` in `demo`."""

import pytest

from risctl.benches import Bench, template
from tests.support import records_of, risctl, write_lab


def test_the_help_groups_the_commands_and_gives_flags_no_value():
    top, demo = risctl("--help").stdout, risctl("demo", "--help").stdout
    assert top.index("Start") < top.index(" init ") < top.index("Work from files") < top.index(" solve ")
    assert "--jsonl" in demo and "bool" not in (top + demo).lower()


def test_one_link_takes_a_dozen_lines():
    assert len(template(Bench.link).splitlines()) <= 13


@pytest.mark.parametrize("bench", Bench)
def test_each_bench_runs_in_the_demo_with_its_real_ports_left_alone(tmp_path, bench):
    assert risctl("init", "--bench", bench, cwd=tmp_path).returncode == 0
    config = tmp_path / "lab.toml"
    config.write_text(config.read_text().replace('port = "sim"', 'port = "absent"', 1))
    (record,) = records_of(risctl("demo", "-c", config, "--intervals", 1, "--jsonl"))
    assert record["status"] == "applied" and record["emulated"]


def test_the_demo_stands_in_for_a_radio_of_any_format(tmp_path):
    csi = {"format": "gnuradio-pdu", "arrays": ["G", "H"], "bind": "tcp://127.0.0.1:1", "socket": "pull"}
    config = write_lab(tmp_path, csi=csi, security={"key": "absent", "allow": ["absent"]})
    (record,) = records_of(risctl("demo", "-c", config, "--intervals", 1, "--jsonl"))
    assert record["status"] == "applied" and len(record["codes"]) == 8


def test_a_demo_in_a_still_room_waits_for_no_second_search(tmp_path):
    (tmp_path / "lab.toml").write_text(template(Bench.link).replace("[[meters]]", "probes = 32\n[[meters]]"))
    done = risctl("demo", "-c", "lab.toml", "--intervals", 3, "--jsonl", cwd=tmp_path)
    assert len(records_of(done)) == 1 and "still room" in done.stderr
