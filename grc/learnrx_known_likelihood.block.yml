id: learnrx_known_likelihood
label: Known Likelihood
category: '[LearnRx]/Classical'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: taps
    label: Taps
    dtype: raw
    default: '[1.0, 0.6, 0.37, 0.22]'
-   id: input_type
    label: Input type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: noise
    label: Noise
    dtype: enum
    default: gaussian
    options: [gaussian, poisson]
    option_labels: [Gaussian, Poisson]
-   id: noise_variance
    label: Noise variance
    dtype: real
    default: '1.0'
    hide: ${ 'none' if noise == 'gaussian' else 'all' }
-   id: offset
    label: Offset
    dtype: raw
    default: 'None'
    category: Advanced
    hide: part
-   id: costs
    label: Costs for gr-trellis
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }

outputs:
-   domain: stream
    dtype: float
    vlen: ${ (frame.constellation.order if frame else 2) ** min(len(taps), 12) }

asserts:
- ${ len(taps) >= 1 }
- ${ (frame.constellation.order if frame else 2) ** min(len(taps), 13) <= 4096 }
- ${ noise_variance > 0 }
- ${ not (frame and frame.constellation.is_complex and input_type == 'float') }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.known_likelihood(
            ${frame},
            ${taps},
            '${input_type}',
            noise='${noise}',
            noise_variance=${noise_variance},
            offset=${offset},
            costs=${costs})
    callbacks:
    - set_taps(${taps})
    - set_noise_variance(${noise_variance})

documentation: |-
    Gives the log-likelihood of each trellis branch for a channel that is known. With Viterbi or BCJR after it, this is the classical receiver.

    Input:
        Samples of offset + taps * points, with noise.

    Output:
        A vector of points^memory log-likelihoods for each sample, in the branch order of trellis.fsm.

    Parameters:
        Frame format: The ID of a Frame Format variable, for its constellation.
        Taps: The channel with all its gain, newest symbol first. Their number is the memory, and cannot change while running.
        Noise: Gaussian, or Poisson counts whose rate is the noiseless sample.
        Offset: With None, 0 for Gaussian noise and 1 for Poisson, as in the channel emulators.
        Costs for gr-trellis: Negate the output, so that lower is better.

file_format: 1
