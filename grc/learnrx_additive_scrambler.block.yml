# The examples' scrambler. No stock id serves every GNU Radio 3.10: early releases have only
# digital_additive_scrambler_bb, and later ones deprecate it.
id: learnrx_additive_scrambler
label: Additive Scrambler (any 3.10)
category: '[LearnRx]/Examples'
flags: [python]

parameters:
-   id: mask
    label: Mask
    dtype: hex
    default: '0x8A'
-   id: seed
    label: Seed
    dtype: hex
    default: '0x7F'
-   id: len
    label: Length
    dtype: int
    default: '7'
-   id: count
    label: Count
    dtype: int
    default: '0'

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: byte

templates:
    imports: from gnuradio import digital
    make: digital.additive_scrambler_bb(${mask}, ${seed}, ${len}, count=${count})

documentation: |-
    GNU Radio's Additive Scrambler, under an id that every release of 3.10 accepts. The examples use it. In your own flowgraphs, take the stock block.

    Input: One bit per byte.

    Output: The same bits, with the sequence of a shift register added.

    Parameters:
        Mask, Seed, Length: Those of the shift register.
        Count: The number of bits after which it starts again, or 0 for never.

file_format: 1
