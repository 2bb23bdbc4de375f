"""Runs the compiled receive_pdus flowgraph, with rx_time tags at the samples named, and saves its PDUs as pdus.json."""

import json
import sys
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr

sys.path.insert(0, "")
from receive_pdus import receive_pdus

flowgraph = receive_pdus()
if sys.argv[1:]:
    time_tag = {"key": pmt.intern("rx_time"), "value": pmt.PMT_T}
    tags = [gr.tag_utils.python_to_tag(time_tag | {"offset": int(sample)}) for sample in sys.argv[1:]]
    tagged = blocks.vector_source_c(np.fromfile("capture.cf32", "<c8"), tags=tags)
    flowgraph.disconnect(flowgraph.source, flowgraph.receiver)
    flowgraph.connect(tagged, flowgraph.receiver)
flowgraph.run()

messages = map(flowgraph.pdus.get_message, range(flowgraph.pdus.num_messages()))
pieces = [pmt.to_python(pmt.car(pdu)) | {"bits": list(pmt.u8vector_elements(pmt.cdr(pdu)))} for pdu in messages]
Path("pdus.json").write_text(json.dumps(pieces))
