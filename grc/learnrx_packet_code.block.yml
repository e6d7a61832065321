id: learnrx_packet_code
label: Packet Code
category: '[LearnRx]/Coding'
flags: [show_id, python]

parameters:
-   id: k
    label: Constraint length (K)
    dtype: int
    default: '7'
-   id: polys
    label: Polynomials
    dtype: raw
    default: (109, 79)
-   id: mode
    label: Block ends
    dtype: enum
    default: terminated
    options: [terminated, tailbiting, truncated, streaming]
    option_labels: [Terminated, Tailbiting, Truncated, Streaming]
    hide: part
-   id: start_state
    label: Start state
    dtype: int
    default: '0'
    hide: part
-   id: padded
    label: Byte padding
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: puncture
    label: Puncture pattern
    dtype: raw
    default: "'11'"
    hide: ${ 'part' if puncture == '11' else 'none' }
-   id: crc
    label: CRC
    dtype: enum
    default: crc32
    options: [crc32, crc16, none]
    option_labels: [CRC-32, CRC-16, None]
-   id: variable_length
    label: Variable length
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if variable_length else 'part' }
-   id: interleaver
    label: Interleaver
    dtype: raw
    default: '0'
    hide: part
-   id: scramble
    label: Scramble
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part

# None where Companion's own Python does not have the package: it can still generate the flowgraph.
value: >-
    ${ None if 'learnrx' not in globals() else learnrx.packet_code(
    k, polys, str(mode), start_state=start_state, padded=padded, puncture=puncture,
    crc=str(crc), variable_length=variable_length, interleaver=interleaver, scramble=scramble) }

asserts:
- ${ 2 <= k <= 9 }
- ${ 0 <= start_state < 2 ** (k - 1) }

templates:
    imports: from gnuradio import learnrx
    var_make: |-
        self.${id} = ${id} = learnrx.packet_code(
            ${k},
            ${polys},
            '${mode}',
            start_state=${start_state},
            padded=${padded},
            puncture=${puncture},
            crc='${crc}',
            variable_length=${variable_length},
            interleaver=${interleaver},
            scramble=${scramble})

documentation: |-
    How Turbo Transmitter and Turbo Receiver protect a packet: a CRC, one of gr-fec's convolutional codes, and an interleaver. Give this variable's ID to both, which expect "code".

    A frame holds one packet. For packets of 250 bytes, make the frame's payload length code.payload_length("bpsk", 250).

    Parameters:
        Constraint length, Polynomials, Block ends, Start state, Byte padding: As in CC Encoder Definition. There is a polynomial for each coded bit, in decimal, and a negative one inverts its bit.
        Puncture pattern: In quotes. A 0 drops a coded bit: '1101' gives rate 2/3, and '110110' rate 3/4. The pattern starts anew with each packet, whereas gr-fec's runs on. They agree if a packet's coded bits are a whole number of patterns.
        CRC: It tells which packets are right, and ends the iterations early. CRC-32 is that of Stream CRC32.
        Variable length: Two bytes of each packet hold its length, so that it may be shorter than the frame allows.
        Interleaver: A seed, a permutation of the coded bits, a trellis.interleaver, or None. Without one, iterations gain little.
        Scramble: Add the CCSDS pseudo-random sequence, so that no data give a run of one symbol.

file_format: 1
