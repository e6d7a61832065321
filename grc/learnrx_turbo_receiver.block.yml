id: learnrx_turbo_receiver
label: Turbo Receiver
category: '[LearnRx]/Coding'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: code
    label: Packet code
    dtype: raw
    default: code
-   id: input_type
    label: Input type
    dtype: enum
    default: auto
    options: [auto, float, complex]
    option_labels: [As the constellation, Float, Complex]
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: samples_per_symbol
    label: Samples per symbol
    dtype: real
    default: '1'
    hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
-   id: memory
    label: Memory
    dtype: raw
    default: None
    hide: ${ 'part' if memory is None else 'none' }
-   id: iterations
    label: Iterations
    dtype: int
    default: '12'
-   id: detector
    label: Detector
    dtype: enum
    default: auto
    options: [auto, bcjrnet, deepsic]
    option_labels: [Auto, BCJRNet, DeepSIC]
    hide: ${ 'part' if detector == 'auto' else 'none' }
-   id: model
    label: Model
    dtype: enum
    default: auto
    options: [auto, parametric, network]
    option_labels: [Auto, Parametric, Network]
    category: Training
    hide: part
-   id: retrain
    label: Train
    dtype: enum
    default: every_frame
    options: [every_frame, degraded, once]
    option_labels: [On every frame, When the fit has degraded, Once]
    category: Training
    hide: part
-   id: background
    label: In the background
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Training
    hide: part
-   id: tracking
    label: Track phase and gain
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Training
    hide: part
-   id: learn_from_payload
    label: Learn from payload
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Training
    hide: part
-   id: online
    label: Online training
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Training
    hide: part
-   id: model_file
    label: Start from model
    dtype: file_open
    default: ''
    category: Training
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Training
    hide: part
-   id: tail
    label: Tail (symbols)
    dtype: int
    default: '0'
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type if input_type != 'auto' else 'complex' if frame and frame.constellation.is_complex else 'float' }
    vlen: ${ antennas }
-   domain: message
    id: control
    optional: true

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: failed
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
- ${ not frame or frame.payload_length is not None }
- ${ not (frame and code) or code.packet_bytes(frame) > 0 }
- ${ not (frame and frame.constellation.is_complex and input_type == 'float') }
- ${ 1 <= antennas <= 256 }
- ${ 1 <= samples_per_symbol <= 1000 }
- ${ samples_per_symbol == 1 or (detector != 'deepsic' and (not frame or frame.users == 1)) }
- ${ memory in (None, 'auto') or 1 <= memory <= 32 }
- ${ 1 <= iterations <= 100 }
- ${ 0 <= tail <= 64 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.turbo_receiver(
            ${frame},
            ${code},
            ${ None if input_type == 'auto' else "'%s'" % input_type },
            antennas=${antennas},
            samples_per_symbol=${samples_per_symbol},
            memory=${memory},
            iterations=${iterations},
            detector='${detector}',
            model='${model}',
            tracking=${tracking},
            online=${online},
            learn_from_payload=${learn_from_payload},
            retrain='${retrain}',
            background=${background},
            model_file=${model_file} or None,
            tail=${tail},
            seed=${seed})

documentation: |-
    Learns the channel from each preamble, and lets the detector and the code's decoder take turns until the CRC holds or the packet stays the same. On a hard channel, that gains several dB over one pass. It serves one user or several.

    Input:
        Received samples, framed as the frame format says. With several antennas, a vector of them.
        control: retrain, freeze, unfreeze, reset, or the pair (save . path) or (load . path).

    Output:
        pdus: The bytes of each valid packet. Its metadata are frame, user, offset, snr_db, iterations and bit_errors.
        failed: The best guess at each other packet, with the cause as message. Without a CRC, those in which wrong bits are to be expected.
        status: A dictionary for each frame: model, snr_db, training_time, damaged, message and more.
        health: A dictionary when a payload ends: its snr_db, the error_rate to expect, and any warning as message.
        learned: The pilots, the model and the status, for a QT GUI Model Sink.

    Parameters:
        Frame format: The ID of a Frame Format variable with a payload length. It also sets the number of users.
        Packet code: The ID of the transmitter's Packet Code variable.
        Antennas: The length of an input vector.
        Samples per symbol: Any number from 1, for one user. For several, decimate in the matched filter.
        Memory: The symbols of a user that one sample depends on. None is 6 for BPSK, 3 for QPSK, 2 for up to 16 points, and 4 for DeepSIC.
        Iterations: The most for a frame. 1 is a receiver without feedback.
        Detector: Auto takes DeepSIC for several users or, at one sample per symbol, for several antennas. Else it takes BCJRNet.
        Model, Train, In the background, Track phase and gain, Online training, Start from model, Tail: As for those two.
        Learn from payload: Learn the channel again from the decoder's posteriors, so that a short preamble does.

file_format: 1
