"""A flowgraph that takes PDUs until so many transmissions have ended, and prints them as JSON."""

import json
import sys
import time

import pmt
from gnuradio import blocks, gr, zeromq

address, transmissions = sys.argv[1:]


def stored():
    messages = [store.get_message(index) for index in range(store.num_messages())]
    assert all(map(pmt.is_pdu, messages))
    return [pmt.to_python(pmt.car(pdu)) | {"bits": list(pmt.u8vector_elements(pmt.cdr(pdu)))} for pdu in messages]


graph = gr.top_block()
store = blocks.message_debug()
graph.msg_connect(zeromq.pull_msg_source(address, 100, False), "out", store, "store")
graph.start()
while sum(pdu["last"] for pdu in stored()) < int(transmissions):
    time.sleep(0.05)
graph.stop()
graph.wait()
print(json.dumps(stored()))
