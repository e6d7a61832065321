# The examples' throttle. No stock id serves every GNU Radio 3.10: early releases have only
# blocks_throttle, and later ones deprecate it for blocks_throttle2. Both make this same block.
id: learnrx_throttle
label: Throttle (any 3.10)
category: '[LearnRx]/Examples'
flags: [throttle, python]

parameters:
-   id: type
    label: Type
    dtype: enum
    options: [complex, float, byte]
    option_attributes:
        size: [gr.sizeof_gr_complex, gr.sizeof_float, gr.sizeof_char]
    hide: part
-   id: samples_per_second
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: vlen
    label: Vector Length
    dtype: int
    default: '1'
    hide: ${ 'part' if vlen == 1 else 'none' }

inputs:
-   domain: stream
    dtype: ${ type }
    vlen: ${ vlen }

outputs:
-   domain: stream
    dtype: ${ type }
    vlen: ${ vlen }

asserts:
- ${ vlen > 0 }
- ${ samples_per_second > 0 }

templates:
    imports: from gnuradio import blocks
    make: blocks.throttle(${type.size} * ${vlen}, ${samples_per_second})
    callbacks:
    - set_sample_rate(${samples_per_second})

documentation: |-
    GNU Radio's Throttle, under an id that every release of 3.10 accepts. The examples use it. In your own flowgraphs, take the stock Throttle.

    Input: Any items.

    Output: The same items, at the given rate.

    Parameters:
        Sample Rate: Items per second.

file_format: 1
