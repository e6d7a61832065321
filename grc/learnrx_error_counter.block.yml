id: learnrx_error_counter
label: Error Counter
category: '[LearnRx]/Framing'
flags: [python]

parameters:
-   id: frame
    label: Frame format
    dtype: raw
    default: frame
-   id: unit
    label: Output counts
    dtype: enum
    default: symbols
    options: [symbols, bits]
    option_labels: [Symbols, Bits]
-   id: interval
    label: Output every (symbols)
    dtype: int
    default: '1000'
-   id: window
    label: Window (symbols)
    dtype: int
    default: '0'
-   id: per_user
    label: Rate for each user
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   label: sent
    domain: stream
    dtype: byte
    vlen: ${ getattr(frame, 'users', 1) }
-   label: decided
    domain: stream
    dtype: byte
    vlen: ${ getattr(frame, 'users', 1) }
-   domain: message
    id: reset
    optional: true

outputs:
-   label: rate
    domain: stream
    dtype: float
    vlen: ${ getattr(frame, 'users', 1) if per_user else 1 }
    optional: true

asserts:
- ${ interval >= 1 }
- ${ 0 <= window <= 100000 * interval }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.error_counter(
            ${frame},
            unit='${unit}',
            interval=${interval},
            window=${window},
            per_user=${per_user})

documentation: |-
    Counts symbol and bit errors. The methods symbols(), symbol_errors(), bit_errors(), symbol_error_rate() and bit_error_rate() give the totals, or those of the user that they are given.

    Input:
        sent: The payload symbols that went into the Frame Builder.
        decided: Those that came out of the Payload Extractor.
        reset: Any message sets the counts to zero.

    Output:
        rate: The error rate, for a QT GUI Error Rate Sink. Optional.

    Parameters:
        Frame format: The ID of a Frame Format variable.
        Output every: Input items for each output item.
        Window: The latest items that an output covers. With 0, all since the last reset.
        Rate for each user: Give a vector instead of the mean over users.

file_format: 1
