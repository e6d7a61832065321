id: learnrx_mimo_poisson_channel
label: MIMO Poisson Channel
category: '[LearnRx]/Channels'
flags: [python]

parameters:
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: users
    label: Users
    dtype: int
    default: '4'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '26'
-   id: matrix
    label: Matrix
    dtype: raw
    default: 'None'
    hide: ${ 'part' if matrix is None else 'none' }
-   id: taps
    label: Taps
    dtype: raw
    default: 'None'
    hide: ${ 'part' if taps is None else 'none' }
-   id: delays
    label: Delays (symbols)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if delays is None else 'none' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: uncertainty
    label: Tap error variance
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if uncertainty else 'part' }
-   id: uncertainty_kind
    label: Tap error
    dtype: enum
    default: additive
    options: [additive, multiplicative]
    option_labels: [Additive, Multiplicative]
    category: Impairments
    hide: part
-   id: redraw_every
    label: Redraw error every (symbols)
    dtype: int
    default: '500'
    category: Impairments
    hide: part
-   id: fading
    label: Fading depth
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if fading else 'part' }
-   id: doppler
    label: Doppler (cycles/symbol)
    dtype: real
    default: '1e-5'
    category: Impairments
    hide: part
-   id: impulse_rate
    label: Share of impulses
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if impulse_rate else 'part' }
-   id: impulse_gain
    label: Impulse amplitude
    dtype: real
    default: '10'
    category: Impairments
    hide: part
-   id: saturation
    label: Saturation drive
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if saturation else 'part' }
-   id: square_law
    label: Square-law share
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if square_law else 'part' }
-   id: quantiser_bits
    label: Quantiser bits
    dtype: int
    default: '0'
    category: Impairments
    hide: ${ 'none' if quantiser_bits else 'part' }

inputs:
-   domain: stream
    dtype: float
    vlen: ${ users }

outputs:
-   domain: stream
    dtype: float
    vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ 1 <= users <= 64 }
- ${ matrix is None or [len(row) for row in matrix] == [users] * antennas }
- ${ -200 <= snr_db <= 200 }
- ${ seed >= 0 }
- ${ 0 <= uncertainty <= 100 }
- ${ redraw_every >= 1 }
- ${ 0 <= fading <= 1 }
- ${ 0 <= doppler <= 0.1 }
- ${ 0 <= impulse_rate <= 1 }
- ${ 1 <= impulse_gain <= 1e4 }
- ${ 0 <= saturation <= 1e3 }
- ${ 0 <= square_law <= 1 }
- ${ 0 <= quantiser_bits <= 16 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.mimo_poisson_channel(
            ${antennas},
            ${users},
            ${snr_db},
            matrix=${matrix},
            taps=${taps},
            delays=${delays},
            seed=${seed},
            uncertainty=${uncertainty},
            uncertainty_kind='${uncertainty_kind}',
            redraw_every=${redraw_every},
            fading=${fading},
            doppler=${doppler},
            impulse_rate=${impulse_rate},
            impulse_gain=${impulse_gain},
            saturation=${saturation},
            square_law=${square_law},
            quantiser_bits=${quantiser_bits})
    callbacks:
    - set_snr_db(${snr_db})
    - set_matrix(${matrix})
    - set_taps(${taps})
    - set_delays(${delays})
    - set_seed(${seed})
    - set_uncertainty(${uncertainty})
    - set_uncertainty_kind('${uncertainty_kind}')
    - set_redraw_every(${redraw_every})
    - set_fading(${fading})
    - set_doppler(${doppler})
    - set_impulse_rate(${impulse_rate})
    - set_impulse_gain(${impulse_gain})
    - set_saturation(${saturation})
    - set_square_law(${square_law})
    - set_quantiser_bits(${quantiser_bits})

documentation: |-
    Emulates several users that reach several counting receivers: y ~ Poisson(sqrt(SNR) Hs + 1). All parameters but the sizes can change while it runs.

    Input:
        Intensities, such as the points of OOK. A vector with one for each user.

    Output:
        Counts, as floats. A vector with one for each antenna, with the input's tags.

    Parameters:
        SNR: It sets the level of the signal. The background stays as it is.
        Matrix: H, with a row for each antenna and a column for each user. With None, H[i, k] = exp(-|i - k|).
        Taps: Echoes, as one row for all users or a row for each, such as [[1, 0.5], [1, -0.3]]. With shape (antennas, users, taps), they stand in for the matrix.
        Delays: One for each user, up to 256. A fraction samples a raised-cosine pulse off its peak, and makes all users 4 symbols later.
        Seed: Decides the noise, the fading and the errors.
        Tap error variance: That of a Gaussian error e on each matrix entry h. Additive is h + e, with the variance times |h|; multiplicative is h(1 + e).
        Fading depth: From 0, steady, to 1, with no steady part. Doppler is its highest frequency.
        Share of impulses: Samples whose background rate grows by the square of the impulse amplitude. Try 0.05.
        Saturation drive: s in tanh(s|x|)/s, before gain and noise. Try 1.
        Square-law share: q in (1 - q)x + q|x|^2, before saturation.
        Quantiser bits: The resolution of a converter after the noise. 0 is none.

file_format: 1
