"""A flowgraph that records samples with a File Meta Sink. Sample `at` is tagged with the time of sample `taken`."""

import sys

import numpy as np
import pmt
from gnuradio import blocks, gr

RATE = 1e6
samples_file, at, taken, recording = sys.argv[1:]


def time_tag(at, taken):
    time = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(taken / RATE))
    return gr.python_to_tag([at, pmt.intern("rx_time"), time, pmt.intern("radio")])


graph = gr.top_block()
tags = [time_tag(0, 0), time_tag(int(at), int(taken))]
source = blocks.vector_source_c(np.fromfile(samples_file, np.complex64).tolist(), False, 1, tags)
extras = pmt.to_pmt({"antenna": "dipole"})
sink = blocks.file_meta_sink(gr.sizeof_gr_complex, recording, RATE, 1, blocks.GR_FILE_FLOAT, True, 1000, extras, False)
graph.connect(source, sink)
graph.run()
sink.close()
