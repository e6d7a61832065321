title: gr-learnrx
version: 0.1.0
brief: Receivers that learn the channel, with or without a preamble
tags:
  - sdr
  - demodulator
  - equalizer
  - machine learning
  - mimo
  - turbo equalization
author:
  - The gr-learnrx maintainers
copyright_owner:
  - The gr-learnrx maintainers
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  The demodulator turns FSK audio or PSK samples into soft bits, with no preamble. With a preamble,
  ViterbiNet and BCJRNet detect through channels with memory, and DeepSIC separates MIMO users. A
  turbo receiver iterates them with gr-fec's convolutional codes. Each is a classical algorithm in
  which only the step that depends on the channel is learned.
file_format: 1
