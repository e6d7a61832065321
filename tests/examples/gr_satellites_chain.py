"""Print the packets that gr-satellites' deframer finds behind the demodulator: SCRIPT FILE.wav."""

import sys

import pmt
from gnuradio import blocks, gr, learnrx

try:
    from satellites.components.deframers import ax25_deframer
except ImportError:
    print("gr-satellites is not installed")
    sys.exit()

graph, deframer, packets = gr.top_block(), ax25_deframer(True), blocks.message_debug()
demodulator = learnrx.demodulator("bpsk", 5)
graph.connect(blocks.wavfile_source(sys.argv[1], False), demodulator, deframer)
graph.msg_connect(deframer, "out", packets, "store")
graph.run()
for number in range(packets.num_messages()):
    print("packet:", bytes(pmt.u8vector_elements(pmt.cdr(packets.get_message(number)))))
