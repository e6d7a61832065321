id: learnrx_demodulator
label: Demodulator
category: '[LearnRx]/Detectors'
flags: [python]

parameters:
-   id: constellation
    label: Constellation
    dtype: enum
    default: bpsk
    options: [bpsk, ook, pam4, pam8, qpsk, 8psk, 16qam, custom]
    option_labels: [BPSK or 2-FSK, OOK, PAM4 or 4-FSK, PAM8, QPSK, 8PSK, 16QAM, Points or object]
-   id: points
    label: Points or object
    dtype: raw
    default: '[-1, 1]'
    hide: ${ 'none' if constellation == 'custom' else 'all' }
-   id: samples_per_symbol
    label: Samples per symbol
    dtype: real
    default: '5'
-   id: input_type
    label: Input type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: memory
    label: Memory
    dtype: int
    default: '3'
-   id: model
    label: Model
    dtype: enum
    default: auto
    options: [auto, parametric, network]
    option_labels: [Auto, Parametric, Network]
    hide: part
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: '1.0'
    category: Advanced
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }

outputs:
-   label: llrs
    domain: stream
    dtype: float
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= samples_per_symbol <= 1000 }
- ${ input_type == 'complex' or constellation not in ('qpsk', '8psk', '16qam') }
- ${ 1 <= memory <= 12 }
- ${ llr_scale > 0 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.demodulator(
            ${ points if constellation == 'custom' else repr(str(constellation)) },
            ${samples_per_symbol},
            '${input_type}',
            memory=${memory},
            model='${model}',
            llr_scale=${llr_scale},
            seed=${seed})

documentation: |-
    Turns samples into soft bits with no preamble and no frame. It finds each burst, and learns timing, carrier, level and channel from its own decisions. It stands where a matched filter, Symbol Sync, a Costas loop and an equaliser would.

    Input:
        Samples at any level. Float for PAM, and for FSK after an FM demodulator. Complex for PSK and QAM at baseband: the carrier may be off by half the symbol rate divided by the constellation's symmetry (2 for BPSK, 4 for QPSK).

    Output:
        llrs: One log-likelihood ratio a bit, positive for 1, most significant bit first, also between bursts. Each burst may be inverted or rotated, so the link needs a differential code or a sync word. The last 800 or so symbols of a stream do not come out.
        status: A dictionary when a signal is found or lost, and about every 8192 symbols: locked, snr_db, error_rate, carrier_offset, clock_offset and more.

    Parameters:
        Constellation: A name, a list of points, or the ID of a Constellation Object.
        Samples per symbol: Any number from 1, such as samp_rate / 9600, right to within 1%. With exactly 1 the samples count as timed.
        Memory: The symbols that one sample depends on after the learned filter. The work grows as the number of points to this power, which may be 4096 at most.
        Model: The likelihood that is learned from a lasting signal. Auto leaves Gaussian noise only for a parametric model that is clearly better. Network needs PyTorch.
        LLR scale: A factor on the output, for a decoder that expects another range than ±30.
        Seed: For the training of networks.

file_format: 1
