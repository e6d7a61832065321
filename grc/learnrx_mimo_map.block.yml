id: learnrx_mimo_map
label: MIMO MAP Detector
category: '[LearnRx]/Classical'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: input_type
    label: Input type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: matrix
    label: Known matrix
    dtype: raw
    default: None
-   id: noise
    label: Noise
    dtype: enum
    default: gaussian
    options: [gaussian, poisson]
    option_labels: [Gaussian, Poisson]
-   id: noise_variance
    label: Known noise variance
    dtype: raw
    default: None
-   id: retrain
    label: Train
    dtype: enum
    default: every_frame
    options: [every_frame, degraded, once]
    option_labels: [On every frame, When the fit has degraded, Once]
    category: Training
    hide: part
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: '1.0'
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }
    vlen: ${ antennas }
-   domain: message
    id: control
    optional: true

outputs:
-   label: symbols
    domain: stream
    dtype: byte
    vlen: ${ frame.users if frame else 1 }
-   label: llrs
    domain: stream
    dtype: float
    vlen: ${ frame.users * frame.constellation.bits_per_symbol if frame else 1 }
    optional: true
-   label: probs
    domain: stream
    dtype: float
    vlen: ${ frame.users * frame.constellation.order if frame else 2 }
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: health
    optional: true
-   domain: message
    id: learned
    optional: true

asserts:
- ${ 1 <= antennas <= 256 }
- ${ not (frame and frame.constellation.is_complex and input_type == 'float') }
- ${ llr_scale > 0 }
- ${ (matrix is None) == (noise_variance is None) }
- ${ noise_variance is None or noise_variance > 0 }
- ${ noise == 'gaussian' or input_type == 'float' }
- ${ not frame or frame.constellation.order ** frame.users <= 65536 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.mimo_map(
            ${frame},
            ${antennas},
            '${input_type}',
            matrix=${matrix},
            noise='${noise}',
            noise_variance=${noise_variance},
            retrain='${retrain}',
            llr_scale=${llr_scale})

documentation: |-
    Weighs every combination of the users' symbols: the optimum on a known channel. Points^users may be at most 65536.

    Input:
        A vector with one sample for each antenna, framed as the frame format says. Streams to Vector makes it from one stream an antenna.
        control: retrain, freeze, unfreeze, reset, or the pair (save . path) or (load . path).

    Output:
        symbols: A vector with one index for each user, not shifted and with no look-ahead. Preambles come out as they are known; Payload Extractor drops them.
        llrs: Each user's bits in turn, most significant first. Positive means 1.
        probs: Each user's symbol probabilities in turn. Connect llrs too.
        status: A dictionary for each frame: model, snr_db, training_time, damaged, message and more.
        health: A dictionary when a payload ends: its snr_db, the error_rate to expect, and any warning as message.
        learned: The pilots, the model and the status, for a QT GUI Model Sink.

    Parameters:
        Frame format: The ID of a Frame Format variable, which also sets the number of users.
        Antennas: The length of an input vector.
        Known matrix: H, with a row for each antenna and a column for each user. With None, the channel is estimated from the preamble by least squares.
        Noise: Gaussian is y = Hs + w. Poisson is y ~ Poisson(Hs / sqrt(variance) + 1), on real samples.
        Known noise variance: 10 ** (-snr_db / 10) for this module's channels. Give it together with the matrix.
        Train: Which preambles an estimate is made from. Each one still sets gain, phase and offset.
        LLR scale: A factor on the LLRs, for decoders that saturate.

file_format: 1
