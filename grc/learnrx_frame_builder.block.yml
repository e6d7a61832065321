id: learnrx_frame_builder
label: Frame Builder
category: '[LearnRx]/Framing'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: output_type
    label: Output type
    dtype: enum
    default: auto
    options: [auto, float, complex]
    option_labels: [As the constellation, Float, Complex]
    hide: part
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
    vlen: ${ getattr(frame, 'users', 1) }

outputs:
-   domain: stream
    dtype: ${ output_type if output_type != 'auto' else 'complex' if frame and frame.constellation.is_complex else 'float' }
    vlen: ${ getattr(frame, 'users', 1) }

asserts:
- ${ gap >= 0 }
- ${ not (gap and frame) or frame.start_tag is not None }
- ${ not (frame and frame.constellation.is_complex and output_type == 'float') }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.frame_builder(
            ${frame},
            ${ None if output_type == 'auto' else "'%s'" % output_type },
            gap=${gap},
            length_tag=${length_tag} or None,
            burst_tag=${burst_tag} or None)

documentation: |-
    Puts the preamble before each payload and maps both to constellation points. A frame begins once its first payload symbol is there.

    Input:
        Payload symbols, one index a byte. With several users, a vector of them. Unpack bytes first, with Repack Bits for example.

    Output:
        Preamble, payload and gap. The first item of a frame is tagged with the frame's start tag, or else with "frame_start". Input tags stay on their items.

    Parameters:
        Frame format: The ID of a Frame Format variable.
        Gap: Zeros after each frame. The frame then needs a start tag.
        Input length tag: Where the frame has no payload length, this tag begins a payload and gives its length.
        Burst length tag: If not empty, the key of a tag that gives the length of frame and gap, for a radio sink or a tagged-stream block.

file_format: 1
