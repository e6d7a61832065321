id: learnrx_bcjr
label: BCJR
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
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: '1.0'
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
-   label: llrs
    domain: stream
    dtype: float
    vlen: ${ frame.constellation.bits_per_symbol if frame else 1 }
    optional: true
-   label: probs
    domain: stream
    dtype: float
    vlen: ${ frame.constellation.order if frame else 2 }
    optional: true

asserts:
- ${ 1 <= memory <= 12 }
- ${ (frame.constellation.order if frame else 2) ** min(memory, 13) <= 4096 }
- ${ look_ahead >= memory - 1 }
- ${ llr_scale > 0 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.bcjr(
            ${frame},
            ${memory},
            look_ahead=${look_ahead},
            llr_scale=${llr_scale})

documentation: |-
    Gives each symbol's probability from branch log-likelihoods, as Known Likelihood and Learned Likelihood give them.

    Input:
        A vector of points^memory log-likelihoods for each symbol.

    Output:
        symbols: One index for each input vector, not shifted. Preambles come out as they are known.
        llrs (optional): A vector of bit LLRs, most significant bit first, positive for 1.
        probs (optional, with llrs connected): A vector of symbol probabilities.

    Parameters:
        Frame format: The ID of a Frame Format variable. It may be without a preamble.
        Memory: The symbols that one sample depends on.
        Look-ahead: The decision delay. The paper has memory - 1, which costs about a tenth more errors.
        LLR scale: A factor on the LLRs.

file_format: 1
