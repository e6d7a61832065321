id: learnrx_turbo_transmitter
label: Turbo Transmitter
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
-   id: output_type
    label: Output type
    dtype: enum
    default: auto
    options: [auto, float, complex]
    option_labels: [As the constellation, Float, Complex]
    hide: part
-   id: user
    label: User
    dtype: int
    default: '0'
    hide: ${ 'none' if frame and frame.users > 1 else 'part' }
-   id: gap
    label: Gap (symbols)
    dtype: int
    default: '0'
-   id: length_tag
    label: Input length tag
    dtype: string
    default: packet_len
    category: Advanced
    hide: part
-   id: burst_tag
    label: Burst length tag
    dtype: string
    default: ''
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: ${ output_type if output_type != 'auto' else 'complex' if frame and frame.constellation.is_complex else 'float' }

asserts:
- ${ not frame or frame.payload_length is not None }
- ${ not (frame and code) or code.packet_bytes(frame) > 0 }
- ${ user >= 0 and (not frame or user < frame.users) }
- ${ gap >= 0 }
- ${ not (gap and frame) or frame.start_tag is not None }
- ${ not (frame and frame.constellation.is_complex and output_type == 'float') }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.turbo_transmitter(
            ${frame},
            ${code},
            ${ None if output_type == 'auto' else "'%s'" % output_type },
            user=${user},
            length_tag=${length_tag} or None,
            gap=${gap},
            burst_tag=${burst_tag} or None)

documentation: |-
    Sends one user's bytes as coded frames for Turbo Receiver: CRC, gr-fec's convolutional encoder, interleaver and Frame Builder in one block.

    Input:
        Packed bytes. For PDUs, put PDU to Tagged Stream before it. Bytes without length tags are cut into full packets, and those at the end that fill none are not sent.

    Output:
        Constellation points: preamble, payload and gap. The first item of a frame is tagged with the frame's start tag, or else with "frame_start".

    Parameters:
        Frame format: The ID of a Frame Format variable. Its payload length decides the size of a packet.
        Packet code: The ID of a Packet Code variable.
        User: From 0. Where the frame has several, each needs a transmitter of its own.
        Gap: Zeros after each frame. The frame then needs a start tag.
        Input length tag: It begins a packet and gives its length. One that is too long for a frame is split, and a shorter one needs a code with a variable length.
        Burst length tag: If not empty, the key of a tag that gives the length of frame and gap, for a radio sink or a tagged-stream block.

file_format: 1
