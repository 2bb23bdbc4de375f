"""A flowgraph that sends a file's samples with tags of every kind, and saves the bits that come back."""

import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

samples_file, vector, out_address, back_address, count, bits_file = sys.argv[1:]
vector = int(vector)

uniform = [getattr(pmt, f"init_{kind}{bits}vector")(3, [1, 2, 3]) for kind in "us" for bits in (8, 16, 32, 64)]
uniform += [getattr(pmt, f"init_{kind}{bits}vector")(3, [1, 2, 3]) for kind in "fc" for bits in (32, 64)]
values = [pmt.to_pmt(value) for value in (True, False, None, "text", -7, 2**40, 0.5, 1j, [1, "a"], {"a": {"b": 2}})]
values += [*uniform, pmt.from_uint64(1), pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.25))]
values += [pmt.cons(pmt.make_dict(), uniform[0])]
tags = [gr.python_to_tag([97 * at, pmt.intern("key"), value, pmt.intern("source")]) for at, value in enumerate(values)]

graph = gr.top_block()
source = blocks.vector_source_c(np.fromfile(samples_file, np.complex64).tolist(), False, vector, tags)
graph.connect(source, zeromq.push_sink(gr.sizeof_gr_complex, vector, out_address, 100, True))
saved = blocks.vector_sink_b()
graph.connect(zeromq.pull_source(1, 1, back_address), saved)
# A ZeroMQ source never says that it is done, so the graph has to be stopped.
graph.start()
while len(saved.data()) < int(count):
    time.sleep(0.05)
graph.stop()
graph.wait()
np.array(saved.data(), np.uint8).tofile(bits_file)
