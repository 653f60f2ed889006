"""The iq meter: against the emulated SDR, and against streams that are wrong in one way each."""

import math
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq

from controller.config import parse_config
from drivers.meters.contract import Source
from drivers.meters.iq import IqMeter
from drivers.meters.iq.detectors import BLOCKS_PER_READING, ToneDetector
from drivers.meters.iq.steps import AUDIT_EVERY, STEPS_NEEDED, Steps
from drivers.meters.iq.stream import SampleClock
from risctl import BoardError, MeterSpec, MismatchError, NoReplyError, Signal
from sim.bench import emulate
from sim.meters.iq import EmulatedSdr
from tests.meters.stalls import with_a_short_time_out
from tests.meters.test_bench import one_link, written
from tests.streams.senders import recorded
from tests.support import NEVER_MS, Process, Sender, free_endpoint, zmq_socket

RATE_HZ = 1e6
TONE = MeterSpec(port="sim", sample_rate_hz=RATE_HZ, tone_hz=100e3, timeout_ms=NEVER_MS)
LEVELS_DB = (-60, -80, -70, -61, -75, -75, -62, -79, -65, -64.5)


def tone(hz, length, level_db=-40):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * hz / RATE_HZ * np.arange(length))


def noise(length, level_db, seed=0):
    return 10 ** (level_db / 20) * np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * length).view(complex)


def read_db(detector, tones):
    """`tones` maps Hz to dB. They come with noise, and with DC far above them."""
    length = BLOCKS_PER_READING * detector.block
    samples = sum(tone(hz, length, db) for hz, db in tones.items()) + noise(length, -60) + (0.4 - 0.3j)
    return 10 * math.log10(detector.power(samples.astype(np.complex64)))


@pytest.mark.parametrize("tone_hz", [100e3, -100e3, 1e3, 390e3])
@pytest.mark.parametrize("error", [-0.25, -0.1037, 0, 0.0001, 0.25])
def test_the_tone_is_found_within_a_quarter_and_despite_dc(tone_hz, error):
    detector = ToneDetector(RATE_HZ, tone_hz)
    assert read_db(detector, {tone_hz * (1 + error): -40}) == pytest.approx(-40, abs=0.1)
    assert detector.doubt is None


def test_the_mirror_image_and_a_neighbour_outside_the_quarter_are_not_the_tone():
    found = read_db(ToneDetector(RATE_HZ, 100e3), {90e3: -40, -90e3: -20, 130e3: -20})
    assert found == pytest.approx(-40, abs=0.1)


def test_a_missing_tone_is_doubted_until_it_comes():
    detector = ToneDetector(RATE_HZ, 100e3)
    assert read_db(detector, {140e3: -40}) < -80 and "no tone" in detector.doubt
    assert read_db(detector, {120e3: -40}) == pytest.approx(-40, abs=0.1) and detector.doubt is None


def test_a_tone_is_followed_as_it_drifts_or_jumps_and_a_spur_does_not_fill_a_null():
    detector, spur = ToneDetector(RATE_HZ, 100e3), {80e3: -50}
    for hz, level_db in [(110e3, -30), (110.3e3, -40), (110.3e3, -65), (95e3, -30)]:
        assert read_db(detector, {hz: level_db} | spur) == pytest.approx(level_db, abs=0.5)


@pytest.fixture
def connected():
    with ExitStack() as stack:

        def connect(delay_s=0.02, **settings):
            spec, source = replace(TONE, **settings), Source()
            sdr = EmulatedSdr(spec, Signal(source.gain, 1e-6))
            sdr.delay_s, sdr.port = delay_s, free_endpoint()  # it lets go of its port while unplugged
            meter = IqMeter(replace(spec, port=stack.enter_context(sdr).port))
            stack.enter_context(closing(meter)).connect()
            return meter, source, sdr

        yield connect


def check_levels(meter, source, sdr, levels_db=LEVELS_DB):
    for level_db in levels_db:
        source.set(level_db)
        reading = meter.measure()
        assert reading.power_db[0] - sdr.gain_db == pytest.approx(level_db, abs=0.05)
        assert reading.warning is None


@pytest.mark.parametrize(("delay_s", "tone_hz"), [(0, 100e3), (0.04, None), (0.1, 100e3)])
def test_no_sample_is_from_before_the_pattern(connected, delay_s, tone_hz):
    check_levels(*connected(delay_s, tone_hz=tone_hz))


def test_a_longer_delay_can_be_stated(connected):
    check_levels(*connected(0.3, delay_ms=300), LEVELS_DB[:6])


def test_a_short_delay_is_learnt_and_may_then_grow(connected):
    meter, source, sdr = connected(0.01)
    check_levels(meter, source, sdr, 2 * LEVELS_DB)
    assert meter.counters["full_waits"] < 2 * len(LEVELS_DB)
    sdr.delay_s = 0.095
    check_levels(meter, source, sdr, LEVELS_DB[:5])


def test_samples_that_zeromq_dropped_make_no_reading_stale(connected):
    meter, source, sdr = connected()
    check_levels(meter, source, sdr, LEVELS_DB[:5])
    sdr.silence()
    threading.Timer(0.2, sdr.resume).start()
    check_levels(meter, source, sdr, LEVELS_DB[:3])


def test_a_reading_ends_early_only_on_a_step_at_the_usual_time_and_is_audited():
    steps = Steps()
    for _ in range(STEPS_NEEDED):
        assert steps.shortest_wait() == math.inf
        steps.learn(np.ones(9), 0.02)
    assert 0.02 < steps.shortest_wait() < 0.03
    assert not steps.ends_early(0.005, 0.03) and not steps.ends_early(0.05, 0.06)
    assert all(steps.ends_early(0.02, 0.03) for _ in range(AUDIT_EVERY - 1))
    assert steps.shortest_wait() == math.inf


def test_samples_that_sat_in_a_queue_keep_their_age():
    clock = SampleClock(1000)
    for message in range(1, 51):
        clock.add(10, 5 + message / 100, awaited=True)
    for message in range(300):
        clock.add(10, 9 + message / 1000, awaited=False)
    assert clock.origin == pytest.approx(5)


def test_clipping_is_reported_while_it_lasts(connected):
    meter, source, sdr = connected()
    source.set(-45)
    assert "clipping" in meter.measure().warning
    check_levels(meter, source, sdr, [-55])
    assert meter.counters["clipped"] == 1


@contextmanager
def streaming(*parts, rate_hz=RATE_HZ, **settings):
    """A meter, and a sink that repeats one message at the pace of 2,000 samples."""
    done = threading.Event()

    def send(socket):
        due = time.monotonic()
        while not done.wait((due := due + 2000 / rate_hz) - time.monotonic()):
            socket.send_multipart(parts)

    with zmq_socket(zmq.PUB) as socket:
        meter = IqMeter(replace(TONE, port=Sender(socket).endpoint, **settings))
        (sender := threading.Thread(target=send, args=(socket,))).start()
        try:
            yield meter
        finally:
            done.set()
            sender.join()
            meter.close()


SAMPLES = tone(100e3, 2000).astype(np.complex64).tobytes()


def test_without_tone_hz_it_reads_the_whole_band_but_dc_and_passes_over_a_key():
    samples = tone(-400e3, 2000, -20) + tone(5e3, 2000, -20) + noise(2000, -20) + 0.2
    with streaming(b"key", samples.astype(np.complex64).tobytes(), tone_hz=None) as meter:
        assert "whole band" in meter.connect()
        assert meter.measure().power_db[0] == pytest.approx(10 * math.log10(0.03), abs=0.2)


@pytest.mark.parametrize(
    ("message", "rate_hz", "words"),
    [
        (b"", RATE_HZ, "no samples came from tcp://127.0.0.1"),
        (SAMPLES[:-4], RATE_HZ, "no whole number of complex64"),
        (np.random.default_rng(0).bytes(len(SAMPLES)), RATE_HZ, "NaN or infinity"),
        (recorded("pub-tags")[0][-1], RATE_HZ, "Set Pass Tags to No"),
        (SAMPLES, RATE_HZ / 2, "Set sample_rate_hz to the flowgraph's rate"),
        (SAMPLES, RATE_HZ * 2, "Set sample_rate_hz to the flowgraph's rate"),
    ],
    ids=["empty", "floats", "garbage", "tags", "slow", "fast"],
)
@with_a_short_time_out
def test_a_wrong_stream_is_named_and_is_never_a_reading(message, rate_hz, words):
    with (
        streaming(message, rate_hz=rate_hz, timeout_ms=500) as meter,
        pytest.raises(BoardError) as caught,
    ):
        meter.connect()
        meter.measure()
    if message and isinstance(caught.value, NoReplyError):
        raise caught.value
    caught.match(words)
    assert not isinstance(caught.value, MismatchError)  # which would end the run, and not wait


@with_a_short_time_out
def test_the_backlog_of_a_flowgraph_that_has_ended_is_never_a_reading(connected):
    meter, source, sdr = connected(timeout_ms=300)
    check_levels(meter, source, sdr, [-60])
    time.sleep(0.2)  # more than a reading's wait piles up
    sdr.unplug()
    with pytest.raises(NoReplyError, match="Check that the flowgraph runs"):
        meter.measure()
    sdr.replug()
    meter.connect()
    check_levels(meter, source, sdr, [-70])


def test_a_run_names_a_silent_flowgraph_and_waits_for_it(tmp_path):
    tables = one_link("iq", csi={"probes": 8})
    tables["meters"][0]["timeout_ms"] = 300
    with emulate(parse_config(tables)) as bench:
        sdr = bench.meters["meters[0]"]
        sdr.silence()
        with Process("run", "--once", "--jsonl", cwd=written(tmp_path, bench.config.tables())) as run:
            run.says("meters[0]: no samples came")
            assert not run.out.seen
            sdr.resume()
            assert run.record()["status"] == "applied" and run.finish() == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sample_rate_hz": None}, "sample_rate_hz is needed"),
        ({"tone_hz": 0}, "too near DC"),
        ({"tone_hz": 5.5e9}, "offset from the receiver's frequency"),
        ({"port": "socket://127.0.0.1:5560"}, "address of the ZMQ PUB Sink"),
    ],
)
def test_a_config_that_cannot_work_gets_its_fix(settings, words):
    with pytest.raises(MismatchError, match=words):
        IqMeter(replace(TONE, **settings)).connect()
