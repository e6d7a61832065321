id: learnrx_preamble_sync
label: Preamble Sync
category: '[LearnRx]/Framing'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: input_type
    label: Type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'none' if antennas > 1 else 'part' }
-   id: samples_per_symbol
    label: Samples per symbol
    dtype: real
    default: '1'
-   id: max_carrier_offset
    label: Max. carrier offset (cycles/symbol)
    dtype: real
    default: '1e-3'
    hide: ${ 'none' if input_type == 'complex' else 'all' }
-   id: false_alarm_rate
    label: False alarms per sample
    dtype: real
    default: '1e-9'
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }
    vlen: ${ antennas }

outputs:
-   domain: stream
    dtype: ${ input_type }
    vlen: ${ antennas }

asserts:
- ${ not frame or frame.start_tag is not None }
- ${ not (frame and frame.constellation.is_complex and input_type == 'float') }
- ${ 1 <= antennas <= 64 }
- ${ 1 <= samples_per_symbol <= 1000 }
- ${ 0 <= max_carrier_offset <= 0.05 }
- ${ 1e-30 <= false_alarm_rate <= 1e-3 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.preamble_sync(
            ${frame},
            '${input_type}',
            antennas=${antennas},
            samples_per_symbol=${samples_per_symbol},
            max_carrier_offset=${max_carrier_offset},
            false_alarm_rate=${false_alarm_rate})

documentation: |-
    Finds each preamble, whatever the gain, phase, polarity, DC level and ISI, and removes the carrier offset that it measures there.

    Input:
        Received samples. With several antennas, a vector of them.

    Output:
        The same samples, not shifted. One tag a frame, with the frame's start tag as its key, is on the preamble's first sample at the strongest tap.

    Parameters:
        Frame format: The ID of a Frame Format variable. It needs a start tag, and a preamble or sync word of 16 symbols or more.
        Samples per symbol: Any number from 1.
        Max. carrier offset: The largest to look for. With 0 the samples pass unchanged.
        False alarms per sample: The most false frames to expect in noise. A lower rate needs a stronger signal. With fewer than 64 known symbols, 1e-9 rises as far as 1e-5, and the block says so.

file_format: 1
