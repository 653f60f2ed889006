"""Runs a compiled example flowgraph with GNU Radio's channel model as its radio. For Debian's Python.

Arguments: the flowgraph's file, then its own flags. Each line of standard input is a new complex gain,
and is answered with "taken".
"""

import runpy
import sys
import threading

from gnuradio import analog, blocks, channels, gr, soapy, uhd

TRANSMITTED_HZ = 5.5e9 + 17e3  # no two oscillators agree


class Radio(gr.hier_block2):
    """A tone through the channel model, plus DC. It obeys the rate and the tuning that the flowgraph sets."""

    def __init__(self, *_):
        super().__init__("radio", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex))
        self.rate_hz = None
        self.channel = channels.channel_model(noise_voltage=1e-3, taps=[0j])
        self.throttle = blocks.throttle(gr.sizeof_gr_complex, 1)  # last, so that old samples queue before it
        carrier = analog.sig_source_c(1, analog.GR_CONST_WAVE, 0, 0, 1)
        self.connect(carrier, self.channel, blocks.add_const_cc(0.1 - 0.2j), self.throttle, self)
        threading.Thread(target=self.follow, daemon=True).start()

    def follow(self):
        for line in sys.stdin:
            self.channel.set_taps([complex(line)])
            print("taken", flush=True)

    def set_samp_rate(self, rate_hz):
        self.rate_hz = rate_hz
        self.throttle.set_sample_rate(rate_hz)

    def set_center_freq(self, hz, _):
        self.channel.set_frequency_offset((TRANSMITTED_HZ - hz) / self.rate_hz)

    def set_sample_rate(self, _, rate_hz):
        self.set_samp_rate(rate_hz)

    def set_frequency(self, channel, hz):
        self.set_center_freq(hz, channel)

    def set_gain_mode(self, _, automatic):
        assert not automatic, "AGC hides the surface"

    def set_rx_agc(self, *_):
        raise NotImplementedError("as on an X410, even to turn it off")


for setter in {name for real in (uhd.usrp_source, soapy.source) for name in dir(real) if name[:4] == "set_"}:
    if not hasattr(Radio, setter):
        setattr(Radio, setter, lambda *_: None)
uhd.usrp_source = soapy.source = Radio
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
