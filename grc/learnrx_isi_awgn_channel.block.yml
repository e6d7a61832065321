id: learnrx_isi_awgn_channel
label: ISI AWGN Channel
category: '[LearnRx]/Channels'
flags: [python]

parameters:
-   id: input_type
    label: Type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
-   id: taps
    label: Taps
    dtype: raw
    default: 'None'
    hide: ${ 'part' if taps is None else 'none' }
-   id: gamma
    label: Decay (gamma)
    dtype: real
    default: '0.5'
    hide: ${ 'none' if taps is None else 'all' }
-   id: memory
    label: Memory
    dtype: int
    default: '4'
    hide: ${ 'none' if taps is None else 'all' }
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
-   id: echo
    label: Far echo
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if echo else 'part' }
-   id: echo_delay
    label: Echo delay (symbols)
    dtype: int
    default: '70'
    category: Impairments
    hide: part
-   id: overflow
    label: Overflow at
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if overflow else 'part' }
-   id: incoherence
    label: Incoherent share
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if incoherence else 'part' }
-   id: correlation
    label: Noise correlation
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if correlation else 'part' }
-   id: edge_correlation
    label: Noise correlation at edges
    dtype: real
    default: '0'
    category: Impairments
    hide: ${ 'none' if edge_correlation else 'part' }
-   id: edge_noise
    label: Noise factor at edges
    dtype: real
    default: '1'
    category: Impairments
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }

outputs:
-   domain: stream
    dtype: ${ input_type }

asserts:
- ${ taps is None or 1 <= len(taps) <= 4096 }
- ${ gamma >= 0 }
- ${ 1 <= memory <= 4096 }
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
- ${ -10 <= echo <= 10 }
- ${ 1 <= echo_delay <= 4096 }
- ${ 0 <= overflow <= 1e6 }
- ${ 0 <= incoherence <= 1 }
- ${ -0.999 <= correlation <= 0.999 }
- ${ -0.999 <= edge_correlation <= 0.999 }
- ${ 0.01 <= edge_noise <= 100 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.isi_awgn_channel(
            ${taps},
            ${snr_db},
            input_type='${input_type}',
            gamma=${gamma},
            memory=${memory},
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
            quantiser_bits=${quantiser_bits},
            echo=${echo},
            echo_delay=${echo_delay},
            overflow=${overflow},
            incoherence=${incoherence},
            correlation=${correlation},
            edge_correlation=${edge_correlation},
            edge_noise=${edge_noise})
    callbacks:
    - set_snr_db(${snr_db})
    - set_taps(${taps})
    - set_gamma(${gamma})
    - set_memory(${memory})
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
    - set_echo(${echo})
    - set_echo_delay(${echo_delay})
    - set_overflow(${overflow})
    - set_incoherence(${incoherence})
    - set_correlation(${correlation})
    - set_edge_correlation(${edge_correlation})
    - set_edge_noise(${edge_noise})

documentation: |-
    Emulates intersymbol interference with Gaussian noise of unit variance: y = sqrt(SNR) (h * s) + w. All parameters but the type can change while it runs.

    Input:
        Constellation points.

    Output:
        Received samples. One for each input, with its tags.

    Parameters:
        SNR: It sets the level of the signal. The noise stays as it is.
        Taps: h, with the tap of the newest point first. With None, h[k] = exp(-gamma k) for Memory taps.
        Seed: Decides the noise, the fading and the errors.
        Tap error variance: That of a Gaussian error e on each tap h. Additive is h + e; multiplicative is h(1 + e).
        Fading depth: From 0, steady, to 1, with no steady part. Doppler is its highest frequency.
        Share of impulses: Samples whose noise grows by the impulse amplitude. Try 0.05.
        Saturation drive: s in tanh(s|x|)/s, before gain and noise. Try 1.
        Square-law share: q in (1 - q)x + q|x|^2, before saturation.
        Quantiser bits: The resolution of a converter after the noise. 0 is none.
        Far echo: Its size as a share of the first tap, at the echo delay. Try 0.4.
        Overflow at: The signal's size at which a converter after the noise wraps around. 0 is none. Try 1.5.
        Incoherent share: That of the signal x which arrives as noise of power |x|. With 1 and OOK, only the variance tells the symbols.
        Noise correlation: The share of the last noise that is in the next. At edges, where the point changes, it and the size of the new noise may differ, as on a recording medium. Try -0.3, 0.8 and 1.5.

file_format: 1
