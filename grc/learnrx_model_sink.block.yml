id: learnrx_model_sink
label: QT GUI Model Sink
category: '[LearnRx]/Instrumentation'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: What was learned
-   id: show_channel
    label: Show the channel
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: show_status
    label: Show the status
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: grid
    label: Grid
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: update_time
    label: Update period (s)
    dtype: real
    default: '0.2'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: learned
-   domain: message
    id: health
    optional: true

asserts:
- ${ 0.01 <= update_time <= 3600 }

templates:
    imports: from gnuradio import learnrx
    make: |-
        learnrx.model_sink(
            title=${title} or None,
            show_channel=${show_channel},
            show_status=${show_status},
            grid=${grid},
            update_time=${update_time})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % f'self._{id}_win'}

documentation: |-
    Shows what a detector has learned: the latest preamble after equalisation, the likelihoods over it, the channel and the status. On a busy machine it draws less often, and always the newest data.

    Input:
        learned: The port of that name of ViterbiNet, BCJRNet, Learned Likelihood or a multiuser detector.
        health: The same detector's port of that name. It adds the payload's SNR, the error rate to expect, and their warnings. Optional.

    Output:
        None.

    Parameters:
        Show the channel: Plot the taps and the front end's filter or, for several users, an antenna's response and the matrix.
        Show the status: The model, what was done about the latest preamble, the SNR and any warning.
        Update period: The least time between two drawings.
        GUI Hint: The place in the window, as [tab@index:] row, column, row span, column span.

file_format: 1
