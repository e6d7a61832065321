id: learnrx_frame_format
label: Frame Format
category: '[LearnRx]/Framing'
flags: [show_id, python]

parameters:
-   id: constellation
    label: Constellation
    dtype: enum
    default: bpsk
    options: [bpsk, ook, pam4, pam8, pam16, qpsk, 8psk, 16psk, 16qam, 64qam, 256qam, custom]
    option_labels: [BPSK, OOK, PAM4, PAM8, PAM16, QPSK, 8PSK, 16PSK, 16QAM, 64QAM, 256QAM,
        Points or object]
-   id: points
    label: Points or object
    dtype: raw
    default: '[-1, 1]'
    hide: ${ 'none' if constellation == 'custom' else 'all' }
-   id: preamble_source
    label: Preamble
    dtype: enum
    default: generated
    options: [generated, given, absent]
    option_labels: [Generated, Given, None]
    hide: ${ 'part' if preamble_source == 'generated' else 'none' }
-   id: preamble
    label: Preamble symbols
    dtype: raw
    default: '[]'
    hide: ${ 'none' if preamble_source == 'given' else 'all' }
-   id: preamble_length
    label: Preamble length
    dtype: int
    default: '512'
    hide: ${ 'none' if preamble_source == 'generated' else 'all' }
-   id: preamble_seed
    label: Preamble seed
    dtype: int
    default: '0'
    hide: ${ 'part' if preamble_source == 'generated' else 'all' }
-   id: users
    label: Users
    dtype: int
    default: '1'
    hide: ${ 'all' if preamble_source == 'given' else 'none' if users > 1 else 'part' }
-   id: payload_length
    label: Payload length
    dtype: raw
    default: 'None'
-   id: start_tag
    label: Start tag
    dtype: string
    default: ''
-   id: known
    label: Known symbols
    dtype: raw
    default: 'None'
    hide: ${ 'none' if known else 'part' }
-   id: differential
    label: Differential
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if differential else 'part' }

# None where Companion's own Python does not have the package: it can still generate the flowgraph.
value: >-
    ${ None if 'learnrx' not in globals() else learnrx.frame_format(
    points if constellation == 'custom' else str(constellation),
    preamble if preamble_source == 'given' else learnrx.make_preamble(
    points if constellation == 'custom' else str(constellation),
    preamble_length, preamble_seed, users if users > 1 else None
    )[:0 if preamble_source == 'absent' else None],
    payload_length, start_tag or None, differential=differential, known=known) }

asserts:
- ${ 1 <= preamble_length <= 1000000 }
- ${ preamble_seed >= 0 }
- ${ 1 <= users <= 64 }
- ${ payload_length is None or payload_length >= 1 }

templates:
    imports: from gnuradio import learnrx
    var_make: |-
        <%
            alphabet = points if constellation == 'custom' else "'%s'" % constellation
            columns = '' if users == '1' else ', %s if %s > 1 else None' % (users, users)
            symbols = {
                'given': preamble,
                'generated': 'learnrx.make_preamble(%s, %s, %s%s)' % (alphabet, preamble_length, preamble_seed, columns),
                'absent': 'learnrx.make_preamble(%s, 1, 0%s)[:0]' % (alphabet, columns) if columns else 'None',
            }[str(preamble_source)]
        %>\
        self.${id} = ${id} = learnrx.frame_format(
            ${alphabet},
            ${symbols},
            ${payload_length},
            ${start_tag} or None,
            differential=${differential},
            known=${known})

documentation: |-
    The frame that transmitter and receiver share: a known preamble, then a payload. Give this variable's ID to the other blocks, which expect "frame".

    Parameters:
        Constellation: A name, a list of points, or the ID of a Constellation Object. A symbol is an index into it.
        Preamble: Generated from a length and a seed, the same on every machine; given as symbol indices or as complex points of its own, such as Zadoff-Chu, with a column for each user; or none, for a detector that starts from a saved model.
        Users: Transmitters that send at once, for the MIMO blocks.
        Payload length: Symbols in a payload. With None it runs to the next start tag, or for ever.
        Start tag: The key of the tag that starts each frame, such as frame_start. If empty, frames follow each other from the first sample.
        Known symbols: Those inside the payload, such as a midamble, as {position: symbols}. They count in the payload length. With them, the preamble may be None.
        Differential: Preamble and payload are differentially coded, as by the Constellation Modulator with Differential Encoding on. Give its Constellation Object above.

file_format: 1
