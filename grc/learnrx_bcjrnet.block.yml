id: learnrx_bcjrnet
label: BCJRNet
category: '[LearnRx]/Detectors'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: memory
    label: Memory
    dtype: raw
    default: '4'
-   id: input_type
    label: Input type
    dtype: enum
    default: float
    options: [float, complex]
    option_labels: [Float, Complex]
    hide: part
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
-   id: front_end
    label: Front end
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Advanced
    hide: part
-   id: samples_per_symbol
    label: Samples per symbol
    dtype: real
    default: '1'
    hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: look_ahead
    label: Look-ahead (symbols)
    dtype: int
    default: '512'
    category: Advanced
    hide: part
-   id: tail
    label: Tail (symbols)
    dtype: int
    default: '0'
    category: Advanced
    hide: part
-   id: max_branches
    label: Most branches (auto)
    dtype: int
    default: '256'
    category: Advanced
    hide: part
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: '1.0'
    category: Advanced
    hide: part
-   id: threads
    label: Threads
    dtype: raw
    default: None
    category: Advanced
    hide: part
-   id: search
    label: Own search
    dtype: raw
    default: None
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
-   domain: message
    id: status
    optional: true
-   domain: message
    id: health
    optional: true
-   domain: message
    id: likelihoods
    optional: true
-   domain: message
    id: learned
    optional: true

asserts:
- ${ memory == 'auto' or 1 <= memory <= 12 }
- ${ memory == 'auto' or (frame.constellation.order if frame else 2) ** min(memory, 13) <= 4096 }
- ${ memory == 'auto' or look_ahead >= memory - 1 }
- ${ not (frame and frame.constellation.is_complex and input_type == 'float') }
- ${ not frame or frame.users == 1 }
- ${ samples_per_symbol == 1 or (1 < samples_per_symbol <= 1000 and front_end) }
- ${ 1 <= antennas <= 32 }
- ${ 0 <= tail <= 64 }
- ${ seed >= 0 }
- ${ threads is None or 1 <= threads <= 64 }
- ${ 2 <= max_branches <= 4096 }
- ${ llr_scale > 0 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.bcjrnet(
            ${frame},
            ${memory},
            '${input_type}',
            ${repr(str(model)) if str(module) == 'None' else module},
            llr_scale=${llr_scale},
            max_branches=${max_branches},
            antennas=${antennas},
            front_end=${front_end},
            samples_per_symbol=${samples_per_symbol},
            look_ahead=${look_ahead},
            tracking=${tracking},
            learn_from_payload=${learn_from_payload},
            online=${online},
            recipe='${recipe}',
            seed=${seed},
            retrain='${retrain}',
            background=${background},
            model_file=${model_file} or None,
            tail=${tail},
            threads=${threads},
            search=${search})

documentation: |-
    Learns a channel with memory from each preamble, and gives each payload symbol's probability with the BCJR algorithm. Use it in front of a soft decoder.

    Input:
        Received samples, framed as the frame format says. With several antennas, a vector of them.
        control: retrain, freeze, unfreeze, reset, or the pair (save . path) or (load . path).

    Output:
        symbols: One index for each input symbol, not shifted. Preambles come out as they are known; Payload Extractor drops them.
        llrs (optional): A vector of bit LLRs, most significant bit first, positive for 1.
        probs (optional, with llrs connected): A vector of symbol probabilities.
        status: A dictionary for each frame: model, snr_db, training_time, damaged and more.
        likelihoods: What was learned, as points for a QT GUI Constellation Sink in message mode.
        health: A dictionary when a payload ends: its snr_db, the error_rate to expect, and any warning as message.
        learned: The pilots, the model and the status, for a QT GUI Model Sink.

    Parameters:
        Frame format: The ID of a Frame Format variable.
        Memory: The symbols that one sample depends on after the front end, or "auto" in quotes. Points^memory may be at most 4096.
        Model: Auto fits a few parameters, and adds a network where held-out pilots show that it helps. Network always trains one.
        Own network: In place of that, a torch.nn.Module that turns a sample's real parts (n, 1 or 2) into logits (n, points^memory), or a class that takes these two sizes. Bring it in with an Import or Python Module block.
        Train: Which preambles are learned from. Each one still sets gain, phase and timing.
        In the background: For live sources: the stream goes on while a thread trains.
        Track phase and gain: Follow them through the payload.
        Learn from payload: Where the preamble is too short to do well alone, learn from the start of the payload too.
        Online training: Follow the taps too, for fading channels.
        Start from model: A saved model. The frame then needs no preamble. One from several channels is a start instead, for learning a like channel from few pilots.
        Threads: The most that decode side by side, with the same output. None is one for each core, up to four.
        Own search: A Python function that weighs the branches in place of the usual algorithm, or None.
        Network recipe: For Network. Fast makes fewer errors. The other two are the paper's networks on the pilots alone, and its own schedule is far slower.
        Antennas: They are combined into one trellis, and an interferer that they share is nulled. Streams to Vector makes the input from one stream an antenna.
        Front end: Learn the delay, and a filter that shortens a long channel.
        Samples per symbol: Any number from 1. Above 1 the block follows the symbol clock, gives one item per symbol, and moves each tag to its symbol.
        Look-ahead: The most symbols that a decision waits for. Memory - 1 is the least.
        Tail: The fewest symbols after a frame that its last decisions wait for. With 0, the block waits as long as the learned delay needs.
        LLR scale: A factor on the LLRs. The FEC Extended Decoder saturates near 2.7: try 0.25.

file_format: 1
