id: learnrx_deepsic
label: DeepSIC
category: '[LearnRx]/Detectors'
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
-   id: memory
    label: Memory
    dtype: int
    default: '1'
    hide: ${ 'part' if memory == 1 else 'none' }
-   id: input_type
    label: Input type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
-   id: training
    label: Training method
    dtype: enum
    default: sequential
    options: [sequential, end_to_end]
    option_labels: [Sequential, End to end]
-   id: model
    label: Model
    dtype: enum
    default: auto
    options: [auto, parametric, network]
    option_labels: [Auto, Parametric, Network]
    hide: ${ 'none' if module is None else 'all' }
-   id: module
    label: Own network
    dtype: raw
    default: None
    category: Training
    hide: ${ 'part' if module is None else 'none' }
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
-   id: recipe
    label: Network recipe
    dtype: enum
    default: fast
    options: [fast, paper_fast, paper]
    option_labels: [Fast, "The paper's, shortened", The paper's]
    category: Training
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Training
    hide: part
-   id: iterations
    label: Iterations
    dtype: int
    default: '5'
    category: Advanced
    hide: part
-   id: architecture
    label: Architecture
    dtype: enum
    default: auto
    options: [auto, compact, deep]
    option_labels: [Auto, Compact (60), Deep (100 and 50)]
    category: Advanced
    hide: part
-   id: look_ahead
    label: Look-ahead (symbols)
    dtype: int
    default: '32'
    category: Advanced
    hide: part
-   id: tail
    label: Tail (symbols)
    dtype: int
    default: '0'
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
- ${ 1 <= memory <= 32 }
- ${ memory == 1 or not frame or memory * frame.users <= 128 }
- ${ llr_scale > 0 }
- ${ 1 <= iterations <= 50 }
- ${ seed >= 0 }
- ${ look_ahead >= 0 }
- ${ 0 <= tail <= 64 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.deepsic(
            ${frame},
            ${antennas},
            '${input_type}',
            '${training}',
            memory=${memory},
            iterations=${iterations},
            model=${repr(str(model)) if str(module) == 'None' else module},
            architecture='${architecture}',
            recipe='${recipe}',
            tracking=${tracking},
            learn_from_payload=${learn_from_payload},
            online=${online},
            look_ahead=${look_ahead},
            retrain='${retrain}',
            background=${background},
            model_file=${model_file} or None,
            tail=${tail},
            seed=${seed},
            llr_scale=${llr_scale})

documentation: |-
    Learns a multiuser channel from each preamble, and detects all users by soft interference cancellation. It needs no knowledge of gain, offset, polarity, delay, matrix, distortion or noise.

    Input:
        A vector with one sample for each antenna, framed as the frame format says. Streams to Vector makes it from one stream an antenna.
        control: retrain, freeze, unfreeze, reset, or the pair (save . path) or (load . path).

    Output:
        symbols: A vector with one index for each user, not shifted. Preambles come out as they are known; Payload Extractor drops them.
        llrs: Each user's bits in turn, most significant first. Positive means 1.
        probs: Each user's symbol probabilities in turn. Connect llrs too.
        status: A dictionary for each frame: model, snr_db, training_time, damaged, message and more.
        health: A dictionary when a payload ends: its snr_db, the error_rate to expect, and any warning as message.
        learned: The pilots, the model and the status, for a QT GUI Model Sink.

    Parameters:
        Frame format: The ID of a Frame Format variable, which also sets the number of users.
        Antennas: The length of an input vector.
        Memory: The symbols of each user that one sample depends on: 1 without echoes, and about 6 for transmitters whose symbols are not aligned. Each user may have a delay and a carrier offset of its own.
        Training method: Networks are trained one iteration after the other, or all together.
        Model: Parametric fits a matrix, and each antenna's distortion and noise. Auto adds networks where held-out pilots show that they help. Network always trains one.
        Own network: In place of that, a torch.nn.Module that turns the samples' real parts and the other users' beliefs (n, parts + (users - 1)(points - 1)) into logits (n, points), or a class that takes these two sizes. Bring it in with an Import or Python Module block.
        Train: Which preambles are learned from. Each one still sets gain, phase and offset.
        In the background: For live sources: the stream goes on while a thread trains.
        Track phase and gain: Follow them through the payload.
        Learn from payload: Where the preamble is too short to do well alone, learn from the start of the payload too.
        Online training: Follow the matrix too, for fading channels.
        Start from model: A saved model. The frame then needs no preamble.
        Network recipe: For Network. Fast makes fewer errors. The other two are the paper's networks on the pilots alone, and its own schedule is far slower.
        Iterations: Rounds of cancellation, and the most stages of networks.
        Architecture: The hidden layers of each network. Auto takes the paper's choice for the training method where networks stand alone, and Compact otherwise.
        Look-ahead: The longest delay of the samples that is looked for, up to 32. With 0 and a memory of 1, no decision waits.
        Tail: The fewest symbols after a frame that its last decisions wait for. With 0, the block waits as long as the learned delay needs.
        LLR scale: A factor on the LLRs, for decoders that saturate.

file_format: 1
