id: despread_receiver
label: CDMA Receiver
category: '[despread]'
flags: [python]

parameters:
- id: codes
  label: Codes
  dtype: raw
  default: "{'family': 'gold', 'degree': 5, 'users': 4}"
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: samp_rate
- id: chip_rate
  label: Chip Rate
  dtype: real
  default: samp_rate / 4
- id: pulse
  label: Pulse
  dtype: enum
  options: ["'rect'", "'rrc'"]
  option_labels: [Rectangular, Root Raised Cosine]
- id: modulation
  label: Modulation
  dtype: enum
  options: ["'bpsk'", "'qpsk'"]
  option_labels: [BPSK, QPSK]
- id: more
  label: More Options
  dtype: raw
  default: '{}'
  hide: part

asserts:
- ${ 0 < chip_rate <= sample_rate }

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true

templates:
  imports: import despread.gnuradio
  make: |-
    despread.gnuradio.receiver(
        ${codes}, sample_rate=${sample_rate}, chip_rate=${chip_rate}, pulse=${pulse}, modulation=${modulation},
        **${more})

documentation: |-
  Finds the users of a direct-sequence CDMA signal, each with its own delay, carrier and power, and detects them jointly.

  Codes are the candidates: a family as a dict, a list of rows of chips, or the name of a file. More Options is a dict of
  any other fields of despread's /v1/receive, such as {'preamble': [1, 1, 0, 1], 'max_frequency_offset': 2e3}.

  Each PDU holds the next bits of one user, a bit to a byte. Its metadata has user, transmission, start, last, polarity,
  frequency_offset and ebn0_db. Unless polarity is known, which takes a preamble, a whole transmission may be inverted.

file_format: 1
