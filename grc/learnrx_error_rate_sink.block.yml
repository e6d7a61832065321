id: learnrx_error_rate_sink
label: QT GUI Error Rate Sink
category: '[LearnRx]/Instrumentation'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Error rate
-   id: inputs
    label: Number of inputs
    dtype: int
    default: '1'
    hide: part
-   id: vlen
    label: Vector length
    dtype: int
    default: '1'
    hide: ${ 'part' if vlen == 1 else 'none' }
-   id: labels
    label: Labels
    dtype: raw
    default: None
    hide: part
-   id: span
    label: Time span (s)
    dtype: real
    default: '20'
-   id: sample_rate
    label: Sample rate (0 for the clock)
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate else 'part' }
-   id: y_min
    label: Y min
    dtype: real
    default: 1e-5
    hide: part
-   id: y_max
    label: Y max
    dtype: real
    default: '1'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part
-   id: readout
    label: Readout
    dtype: enum
    default: scientific
    options: [scientific, percent, none]
    option_labels: [Scientific, Percent, None]
    category: Config
    hide: part
-   id: colours
    label: Colours
    dtype: raw
    default: None
    category: Config
    hide: part
-   id: grid
    label: Grid
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    category: Config
    hide: part
-   id: update_time
    label: Update period (s)
    dtype: real
    default: '0.1'
    category: Config
    hide: part

inputs:
-   domain: stream
    dtype: float
    vlen: ${ vlen }
    multiplicity: ${ inputs }

asserts:
- ${ inputs >= 1 and vlen >= 1 and inputs * vlen <= 16 }
- ${ labels is None or len([labels] if isinstance(labels, str) else labels) == inputs * vlen }
- ${ colours is None or len([colours] if isinstance(colours, str) else colours) == inputs * vlen }
- ${ span > 0 }
- ${ sample_rate >= 0 }
- ${ 1e-15 <= y_min < y_max <= 1 }
- ${ 0.01 <= update_time <= 3600 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.error_rate_sink(
            ${inputs},
            ${labels},
            vlen=${vlen},
            title=${title} or None,
            span=${span},
            sample_rate=${sample_rate},
            y_min=${y_min},
            y_max=${y_max},
            readout='${readout}',
            colours=${colours},
            grid=${grid},
            update_time=${update_time})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % f'self._{id}_win'}

documentation: |-
    Plots error rates over time on a logarithmic axis, with the newest value of each below. On a busy machine it draws less often, and always the newest data.

    Input:
        Error rates, as an Error Counter gives them. All inputs must come at the same rate.

    Output:
        None.

    Parameters:
        Vector length: Rates in an item, for a counter that gives one for each user. Each gets a curve, up to 16 in all.
        Labels: A list with a name for each curve, such as ['ViterbiNet', 'DFE'].
        Time span: The seconds that are shown. The newest rate is at 0.
        Sample rate: Input items per second, for time as the stream counts it. With 0, an item's time is when it arrives.
        Y min, Y max: The ends of the axis. A rate beyond them rests there, and a rate of 0 has a row of its own.
        GUI Hint: The place in the window, as [tab@index:] row, column, row span, column span.
        Readout: How the newest rates are written.
        Colours: A list with a Qt colour name or '#rrggbb' for each curve.
        Update period: The least time between two drawings.

file_format: 1
