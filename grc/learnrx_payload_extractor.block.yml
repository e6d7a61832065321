id: learnrx_payload_extractor
label: Payload Extractor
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
    default: byte
    options: [byte, float, complex]
    option_labels: [Byte (symbols), Float (LLRs or samples), Complex (samples)]
    hide: part
-   id: vlen
    label: Vector length
    dtype: raw
    default: 'None'
    hide: ${ 'none' if vlen else 'part' }
-   id: flatten
    label: Flatten vectors
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if flatten else 'part' }
-   id: pdus
    label: Publish PDUs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    category: Advanced
    hide: part

inputs:
-   domain: stream
    dtype: ${ input_type }
    vlen: ${ vlen or getattr(frame, 'users', 1) }

outputs:
-   domain: stream
    dtype: ${ input_type }
    vlen: ${ 1 if flatten else vlen or getattr(frame, 'users', 1) }
    optional: ${ pdus }
-   domain: message
    id: pdus
    optional: true
    hide: ${ not pdus }

asserts:
- ${ vlen is None or vlen >= 1 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.payload_extractor(
            ${frame},
            '${input_type}',
            vlen=${vlen},
            flatten=${flatten},
            pdus=${pdus},
            length_tag=${length_tag} or None)

documentation: |-
    Passes payloads, and drops preambles and what lies between frames. After a detector it follows that detector's tags; otherwise it follows the frame format.

    Input:
        Symbols, LLRs or samples, one item per symbol.

    Output:
        The payloads as a tagged stream. One that the next frame cuts short is filled up with zeros, so that decoders and counters stay aligned.
        pdus: Each payload once it has ended, with the detector's status and the payload's health as metadata.

    Parameters:
        Frame format: The ID of a Frame Format variable.
        Vector length: Values in an item. None is one for each user. LLRs have users times bits per symbol.
        Flatten vectors: Give single values, as the FEC decoders take LLRs.
        Publish PDUs: The stream output may then stay unconnected.
        Length tag: The key of the tag with each payload's length. Empty for none.

file_format: 1
