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
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if carrier else 'part' }
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: '48000'
    hide: ${ 'none' if carrier else 'all' }
-   id: differential
    label: Differential
    dtype: enum
    default: 'False'
    options: ['False', '"nrzi"', 'True']
    option_labels: ['No', NRZI or satellite DBPSK, Constellation Modulator]
    hide: ${ 'part' if differential == 'False' else 'none' }
-   id: manchester
    label: Manchester
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if manchester else 'part' }
-   id: invert
    label: Invert
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if invert else 'part' }
-   id: memory
    label: Memory
    dtype: int
    default: '3'
    category: Advanced
    hide: part
-   id: model
    label: Model
    dtype: enum
    default: auto
    options: [auto, parametric, network]
    option_labels: [Auto, Parametric, Network]
    category: Advanced
    hide: part
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: 1 / 15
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
- ${ input_type == 'complex' or carrier != 0 or constellation not in ('qpsk', '8psk', '16qam') }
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
            seed=${seed},
            carrier=${carrier},
            sample_rate=${sample_rate},
            differential=${differential},
            manchester=${manchester},
            invert=${invert})

documentation: |-
    Turns samples into soft bits with no preamble and no frame. It stands where a matched filter, Symbol Sync, a Costas loop and a slicer would. It finds each burst, and where a decision is in doubt it learns the channel from its own decisions.

    Input:
        Samples at any level. Float for FSK after an FM demodulator, for PAM, and for PSK on an audio carrier. Complex for PSK and QAM at baseband. The carrier may be off by one symbol rate.

    Output:
        llrs: One soft bit for each bit, positive for 1, most significant bit first, also between bursts. A burst of PSK may be rotated, so the link needs a differential code or a sync word. The last 800 or so symbols of a stream do not come out.
        status: A dictionary when a signal is found or lost, and about every 8192 symbols: locked, snr_db, error_rate, carrier_offset, clock_offset and more.

    Parameters:
        Constellation: A name, a list of points, or the ID of a Constellation Object.
        Samples per symbol: Any number from 1, such as samp_rate / 9600, right to within 1%. With exactly 1 the samples count as timed.
        Carrier: The signal's frequency in the samples, such as 1500 or 12000 for BPSK in the audio of an SSB receiver. 0 for baseband and for FSK.
        Sample rate: Only the carrier needs it.
        Differential: With NRZI a change gives 0, which gr-satellites' deframers expect of DBPSK. The Constellation Modulator's code gives 1. gr-satellites' AX.25 Deframer undoes NRZI itself. For QPSK, give a DQPSK Constellation Object: the code removes the rotation only if the points are numbered round the circle.
        Manchester: Each symbol is two opposite chips, and a 1 is high and then low. Samples per symbol counts whole symbols.
        Invert: Changes the sign of the output after all decoding, as for an FM receiver that inverts. Leave it off with Differential, which needs no polarity.
        Memory: The symbols that one sample depends on after the learned filter. The work grows as the number of points to this power, which may be 4096 at most.
        Model: The likelihood that is learned from a lasting signal. Auto leaves Gaussian noise only for a parametric model that is clearly better. Network needs PyTorch.
        LLR scale: A factor on the log-likelihood ratios, which lie within ±30. The default keeps the output within ±2, as gr-satellites' deframers need. Set 1 for true ratios.
        Seed: For the training of networks.

file_format: 1
