"""Run by GNU Radio's own Python: send the rows of an array over and over through one real sink."""

import itertools
import json
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

csi, vectors = json.loads(sys.argv[1]), np.load(sys.argv[2])
address, pushes, length = csi["connect"], csi.get("socket") == "pull", vectors.shape[1]
# Every kind of PMT, since each must be stepped over to reach the samples.
clutter = [True, False, None, "text", 5, 2**40, 0.5, 1j, (1, 2), [1, "a"], {"a": 1, "b": {"c": 2}}]
clutter = [
    *map(pmt.to_pmt, clutter),
    pmt.from_uint64(9),
    pmt.init_s16vector(1, [3]),
    pmt.make_vector(1, pmt.PMT_T),
]
graph = gr.top_block()
if csi["format"] == "gnuradio-pdu":
    sink = (zeromq.push_msg_sink if pushes else zeromq.pub_msg_sink)(address, 100, True)
    idle = blocks.message_strobe(pmt.PMT_NIL, 10**8)
    graph.msg_connect(idle, "strobe", sink, "in")
    graph.start()
    for seq in itertools.count():
        metadata = pmt.to_pmt({"seq": seq, "noise_dbm": -10.0, "t_ns": 1_700_000_000_000_000_001})
        metadata = pmt.dict_add(metadata, pmt.intern("clutter"), pmt.make_tuple(*clutter[:7]))
        metadata = pmt.dict_add(metadata, pmt.intern("more"), pmt.make_tuple(*clutter[7:]))
        samples = pmt.init_c32vector(length, vectors[seq % len(vectors)].tolist())
        sink.to_basic_block()._post(pmt.intern("in"), pmt.cons(metadata, samples))
        time.sleep(0.03)
tags = [
    gr.python_to_tag((0, pmt.intern(f"k{n}"), value, pmt.intern("me"))) for n, value in enumerate(clutter)
]
tags.append(gr.python_to_tag((1, pmt.intern("noise_dbm"), pmt.from_double(-10.0), pmt.PMT_F)))
source = blocks.vector_source_c(vectors.ravel().tolist(), True, length, tags)
common = (gr.sizeof_gr_complex, length, address, 100, csi.get("tags", False), -1)
sink = zeromq.push_sink(*common) if pushes else zeromq.pub_sink(*common, csi.get("key", ""))


class Pace(gr.sync_block):
    """Two vectors at a time. GNU Radio's throttle sends bursts, and only their ends would be served."""

    def __init__(self):
        super().__init__("pace", [(np.complex64, length)], [(np.complex64, length)])

    def work(self, inputs, outputs):
        count = min(2, len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        time.sleep(0.05)
        return count


pace = Pace()
graph.connect(source, pace, sink)
graph.run()
