id: learnrx_viterbi
label: Viterbi
category: '[LearnRx]/Classical'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: memory
    label: Memory
    dtype: int
    default: '4'
-   id: look_ahead
    label: Look-ahead (symbols)
    dtype: int
    default: '512'
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: float
    vlen: ${ (frame.constellation.order if frame else 2) ** min(max(memory, 1), 12) }

outputs:
-   label: symbols
    domain: stream
    dtype: byte

asserts:
- ${ 1 <= memory <= 12 }
- ${ (frame.constellation.order if frame else 2) ** min(memory, 13) <= 4096 }
- ${ look_ahead >= memory - 1 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.viterbi(
            ${frame},
            ${memory},
            look_ahead=${look_ahead})

documentation: |-
    Finds the most likely symbols from branch log-likelihoods, as Known Likelihood and Learned Likelihood give them.

    Input:
        A vector of points^memory log-likelihoods for each symbol.

    Output:
        symbols: One index for each input vector, not shifted. Preambles come out as they are known.

    Parameters:
        Frame format: The ID of a Frame Format variable. It may be without a preamble.
        Memory: The symbols that one sample depends on.
        Look-ahead: The decision delay. The paper has memory - 1, which costs about a tenth more errors.

file_format: 1
