# Written by `python -m release.interface`. Never edit it.
python:
  bcjr:
    call: (frame, memory=4, *, look_ahead=512, llr_scale=1.0)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  bcjrnet:
    call: (frame, memory=4, input_type='float', model='auto', *, antennas=1, llr_scale=1.0, max_branches=256, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, recipe='fast', seed=0, retrain='every_frame', background=False, model_file=None, tail=0, search=None, learn_from_payload=True, threads=None)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  deepsic:
    call: (frame, antennas, input_type='float', training='sequential', *, memory=1, iterations=5, model='auto', architecture='auto', recipe='fast', tracking=True, online=False, look_ahead=32, retrain='every_frame', background=False, model_file=None, tail=0, seed=0, llr_scale=1.0, learn_from_payload=True)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  demodulator:
    call: (constellation, samples_per_symbol, input_type='float', memory=3, model='auto', *, llr_scale=1.0, seed=0)
    attributes: [fault, look_ahead, status]
  error_counter:
    call: (frame, *, interval=1000, window=0, unit='symbols', per_user=False)
    symbols: (user=None)
    symbol_errors: (user=None)
    bit_errors: (user=None)
    symbol_error_rate: (user=None)
    bit_error_rate: (user=None)
    reset: ()
  error_rate_sink:
    call: (inputs=1, labels=None, *, vlen=1, title='Error rate', span=20.0, sample_rate=0.0, y_min=1e-05, y_max=1.0, readout='scientific', colours=None, grid=True, update_time=0.1)
    qwidget: ()
  frame_builder:
    call: (frame, output_type=None, *, gap=0, length_tag='packet_len', burst_tag=None)
  frame_format:
    call: (constellation, preamble, payload_length=None, start_tag=None, *, differential=False, known=None)
    attributes: [constellation, data_length, payload_length, preamble, start_tag, users]
  isi_awgn_channel:
    call: (taps=None, snr_db=10.0, *, gamma=0.5, memory=4, input_type='float', seed=0, uncertainty=0.0, uncertainty_kind='additive', redraw_every=500, fading=0.0, doppler=1e-05, impulse_rate=0.0, impulse_gain=10.0, saturation=0.0, square_law=0.0, quantiser_bits=0, echo=0.0, echo_delay=70, overflow=0.0, incoherence=0.0, correlation=0.0, edge_correlation=0.0, edge_noise=1.0)
    set_taps: (taps)
    set_snr_db: (snr_db)
    set_gamma: (gamma)
    set_memory: (memory)
    set_seed: (seed)
    set_uncertainty: (uncertainty)
    set_uncertainty_kind: (uncertainty_kind)
    set_redraw_every: (redraw_every)
    set_fading: (fading)
    set_doppler: (doppler)
    set_impulse_rate: (impulse_rate)
    set_impulse_gain: (impulse_gain)
    set_saturation: (saturation)
    set_square_law: (square_law)
    set_quantiser_bits: (quantiser_bits)
    set_echo: (echo)
    set_echo_delay: (echo_delay)
    set_overflow: (overflow)
    set_incoherence: (incoherence)
    set_correlation: (correlation)
    set_edge_correlation: (edge_correlation)
    set_edge_noise: (edge_noise)
    attributes: [channel]
  isi_poisson_channel:
    call: (taps=None, snr_db=26.0, *, gamma=0.5, memory=4, seed=0, uncertainty=0.0, uncertainty_kind='additive', redraw_every=500, fading=0.0, doppler=1e-05, impulse_rate=0.0, impulse_gain=10.0, saturation=0.0, square_law=0.0, quantiser_bits=0)
    set_taps: (taps)
    set_snr_db: (snr_db)
    set_gamma: (gamma)
    set_memory: (memory)
    set_seed: (seed)
    set_uncertainty: (uncertainty)
    set_uncertainty_kind: (uncertainty_kind)
    set_redraw_every: (redraw_every)
    set_fading: (fading)
    set_doppler: (doppler)
    set_impulse_rate: (impulse_rate)
    set_impulse_gain: (impulse_gain)
    set_saturation: (saturation)
    set_square_law: (square_law)
    set_quantiser_bits: (quantiser_bits)
    attributes: [channel]
  known_likelihood:
    call: (frame, taps, input_type='float', *, noise='gaussian', noise_variance=1.0, offset=None, costs=False)
    set_taps: (taps)
    set_noise_variance: (noise_variance)
  learned_likelihood:
    call: (frame, memory=4, input_type='float', model='auto', *, antennas=1, costs=False, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, recipe='fast', seed=0, retrain='every_frame', background=False, model_file=None, tail=0, learn_from_payload=True)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  make_preamble:
    call: (constellation, length, seed=0, users=None)
  mimo_awgn_channel:
    call: (antennas, users, snr_db=10.0, *, matrix=None, taps=None, delays=None, carrier_offsets=None, input_type='float', seed=0, uncertainty=0.0, uncertainty_kind='additive', redraw_every=500, fading=0.0, doppler=1e-05, impulse_rate=0.0, impulse_gain=10.0, saturation=0.0, square_law=0.0, quantiser_bits=0)
    set_snr_db: (snr_db)
    set_matrix: (matrix)
    set_taps: (taps)
    set_delays: (delays)
    set_carrier_offsets: (carrier_offsets)
    set_seed: (seed)
    set_uncertainty: (uncertainty)
    set_uncertainty_kind: (uncertainty_kind)
    set_redraw_every: (redraw_every)
    set_fading: (fading)
    set_doppler: (doppler)
    set_impulse_rate: (impulse_rate)
    set_impulse_gain: (impulse_gain)
    set_saturation: (saturation)
    set_square_law: (square_law)
    set_quantiser_bits: (quantiser_bits)
    attributes: [channel]
  mimo_map:
    call: (frame, antennas, input_type='float', *, matrix=None, noise='gaussian', noise_variance=None, retrain='every_frame', llr_scale=1.0)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  mimo_poisson_channel:
    call: (antennas, users, snr_db=26.0, *, matrix=None, taps=None, delays=None, seed=0, uncertainty=0.0, uncertainty_kind='additive', redraw_every=500, fading=0.0, doppler=1e-05, impulse_rate=0.0, impulse_gain=10.0, saturation=0.0, square_law=0.0, quantiser_bits=0)
    set_snr_db: (snr_db)
    set_matrix: (matrix)
    set_taps: (taps)
    set_delays: (delays)
    set_seed: (seed)
    set_uncertainty: (uncertainty)
    set_uncertainty_kind: (uncertainty_kind)
    set_redraw_every: (redraw_every)
    set_fading: (fading)
    set_doppler: (doppler)
    set_impulse_rate: (impulse_rate)
    set_impulse_gain: (impulse_gain)
    set_saturation: (saturation)
    set_square_law: (square_law)
    set_quantiser_bits: (quantiser_bits)
    attributes: [channel]
  mimo_sic:
    call: (frame, antennas, input_type='float', *, iterations=5, matrix=None, noise='gaussian', noise_variance=None, retrain='every_frame', llr_scale=1.0)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  model_sink:
    call: (*, title='What was learned', show_channel=True, show_status=True, grid=True, update_time=0.2)
    qwidget: ()
  packet_code:
    call: (k=7, polys=(109, 79), mode='terminated', *, start_state=0, puncture='11', crc='crc32', variable_length=False, interleaver=0, scramble=True)
    payload_length: (constellation, packet_bytes)
    packet_bytes: (frame)
  payload_extractor:
    call: (frame, input_type='byte', *, vlen=None, flatten=False, length_tag='packet_len', pdus=False)
  preamble_sync:
    call: (frame, input_type='float', *, antennas=1, false_alarm_rate=1e-09, samples_per_symbol=1, max_carrier_offset=0.001)
    attributes: [carrier_offset, false_alarm_rate, frames, look_ahead]
  turbo_receiver:
    call: (frame, code, input_type=None, *, antennas=1, samples_per_symbol=1, memory=None, iterations=12, detector='auto', model='auto', tracking=True, online=False, learn_from_payload=True, retrain='every_frame', background=False, model_file=None, tail=0, seed=0)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [failed, fault, health, look_ahead, packet_bytes, status, valid]
  turbo_transmitter:
    call: (frame, code, output_type=None, *, user=0, length_tag='packet_len', gap=0, burst_tag=None)
    attributes: [fault, packet_bytes]
  viterbi:
    call: (frame, memory=4, *, look_ahead=512)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  viterbinet:
    call: (frame, memory=4, input_type='float', model='auto', *, antennas=1, max_branches=256, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, recipe='fast', seed=0, retrain='every_frame', background=False, model_file=None, tail=0, search=None, learn_from_payload=True, threads=None)
    retrain: ()
    freeze: ()
    unfreeze: ()
    reset: ()
    save: (path)
    load: (path)
    attributes: [fault, health, look_ahead, status]
  core.isi.BCJRNet:
    call: (constellation, memory=4, input_type=None, model='auto', *, antennas=1, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, max_branches=256, recipe='fast', seed=0, llr_scale=1.0, search=None, learn_from_payload=True, threads=None)
    fit: (samples, preamble, priors=None)
    fit_family: (channels)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.isi.LearnedLikelihood:
    call: (constellation, memory=4, input_type=None, model='auto', *, costs=False, antennas=1, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, max_branches=256, recipe='fast', seed=0, llr_scale=1.0, search=None, learn_from_payload=True, threads=None)
    fit: (samples, preamble, priors=None)
    fit_family: (channels)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.isi.ViterbiNet:
    call: (constellation, memory=4, input_type=None, model='auto', *, antennas=1, front_end=True, samples_per_symbol=1, look_ahead=512, tracking=True, online=False, max_branches=256, recipe='fast', seed=0, llr_scale=1.0, search=None, learn_from_payload=True, threads=None)
    fit: (samples, preamble, priors=None)
    fit_family: (channels)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.isi.Likelihood:
    log_likelihoods: (samples)
  core.isi.known_channel:
    call: (constellation, taps, noise='gaussian', noise_variance=1.0, offset=None, complex_noise=False)
  core.isi.least_squares_channel:
    call: (constellation, memory, samples, symbols, noise='gaussian')
  core.isi.SearchResult:
    call: (symbols, probabilities, extrinsic, weights)
  core.isi.Trellis:
    call: (order, memory)
    attributes: [branches, order, states]
  core.isi.bcjr:
    call: (log_likelihoods, trellis, priors=None)
  core.isi.bcjrnet:
    call: (samples, likelihood, trellis, priors=None)
  core.isi.sum_product:
    call: (log_likelihoods, trellis, priors=None)
  core.isi.viterbi:
    call: (log_likelihoods, trellis, delay=None, priors=None)
  core.isi.viterbinet:
    call: (samples, likelihood, trellis, priors=None)
  core.mimo.DeepSIC:
    call: (constellation, users, antennas, input_type=None, training='sequential', *, memory=1, iterations=5, model='auto', architecture='auto', recipe='fast', tracking=True, online=False, look_ahead=32, seed=0, llr_scale=1.0, learn_from_payload=True)
    fit: (samples, preamble, priors=None)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.mimo.MapDetector:
    call: (constellation, users, antennas, input_type=None, *, matrix=None, noise='gaussian', noise_variance=None, llr_scale=1.0)
    fit: (samples, preamble, priors=None)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.mimo.SicDetector:
    call: (constellation, users, antennas, input_type=None, *, iterations=5, matrix=None, noise='gaussian', noise_variance=None, llr_scale=1.0)
    fit: (samples, preamble, priors=None)
    decode: (samples, follows_preamble=True, priors=None, ports=3)
    detect: (samples, follows_preamble=True, priors=None)
    detect_soft: (samples, follows_preamble=True, priors=None)
    save: (path)
    load: (path)
    attributes: [constellation, fitted]
  core.channels.NAMED_IMPAIRMENTS:
    keys: [fading, far_echo, impulsive, incoherent, none, overflow, quantiser, saturation, square_law, transition_noise]
  core.channels.Channel:
    call: (weights, noise, snr_db, seed, input_type, impairments)
  core.channels.Impairments:
    call: (*, uncertainty=0.0, uncertainty_kind='additive', redraw_every=500, fading=0.0, doppler=1e-05, impulse_rate=0.0, impulse_gain=10.0, saturation=0.0, square_law=0.0, quantiser_bits=0, echo=0.0, echo_delay=70, overflow=0.0, incoherence=0.0, correlation=0.0, edge_correlation=0.0, edge_noise=1.0)
  core.channels.IsiChannel:
    call: (taps, noise='gaussian', snr_db=10.0, seed=0, *, input_type=None, impairments=None)
    transmit: (points)
    response: (points)
    estimate: (uncertainty, kind='additive')
    log_likelihoods: (samples, constellation)
    attributes: [dark_rate, effective_taps, noise_variance, quantiser_levels]
  core.channels.MimoChannel:
    call: (matrix, noise='gaussian', snr_db=10.0, seed=0, *, input_type=None, impairments=None, delays=None, carrier_offsets=None)
    transmit: (points)
    response: (points)
    estimate: (uncertainty, kind='additive')
    attributes: [dark_rate, effective_matrix, noise_variance, quantiser_levels]
  core.channels.exponential_matrix:
    call: (antennas, users)
  core.channels.exponential_taps:
    call: (gamma, memory=4)
  core.demodulation.Demodulator:
    call: (constellation, samples_per_symbol, input_type=None, memory=3, model='auto', *, llr_scale=1.0, seed=0)
    demodulate: (samples)
    restart: ()
    push: (samples)
    pull: (most=inf)
    finish: ()
  core.errors.TrainingError:
    bases: [ValueError, Exception]
  core.errors.ModelFileError:
    bases: [ValueError, Exception]
  core.errors.Cancelled:
    bases: [Exception]
  experiments.DetNet:
    call: (constellation, *, layers=10, hidden=None, seed=0)
  experiments.Reception:
    call: (constellation, preamble, samples, estimates, noise, noise_variance, dark_rate, seed, shared=..., channel=None, tail=None, layout=None)
    parts: ()
    attributes: [payload]
  experiments.Result:
    call: (detector, snr_db, preamble, ser, ser_low, ser_high, errors, symbols, frames, failed_frames)
    attributes: [detector, ser, ser_high, ser_low, snr_db]
  experiments.Sbrnn:
    call: (constellation, *, window=16, hidden=16, layers=1, steps=None, seed=0)
  experiments.Scenario:
    call: (channel, responses, *, constellation=None, impairments=None, payload_length=50000, seed=0, delays=None, carrier_offsets=None, code=None)
  experiments.Sweep:
    call: (scenario, detectors, snrs_db, preambles=(5000,), *, errors=200, symbols=10000000)
    run: (path=None, *, workers=None, scheduler=None)
  core.coding.packets.Layout:
    call: (frame, code)
    encode: (packet, user=0)
  core.coding.receiving.receive_packets:
    call: (frame, code, samples, iterations=12, **options)
  core.constellation.Constellation:
    call: (points)
    attributes: [order, points]
  core.likelihoods.base.Likelihood: {}
  receive_packets():
    attributes: [data, is_valid]
  demodulate():
    attributes: [llrs, statuses, times]
  decode():
    attributes: [outputs, statistics]
  decode().statistics:
    attributes: [alignment, measured, outlier_share, snr_db]
  decode().statistics.alignment:
    attributes: [bias, carrier_offset, gain, offset]
  frame_format().constellation:
    attributes: [order, points]
  core.isi.BCJRNet().fitted:
    describe: ()
    attributes: [name, network]
  detect_soft():
    attributes: [llrs, probabilities, symbols]
message ports:
  bcjr: {in: [control], out: [health, status]}
  bcjrnet: {in: [control], out: [health, learned, likelihoods, status]}
  deepsic: {in: [control], out: [health, learned, status]}
  demodulator: {in: [], out: [status]}
  error_counter: {in: [reset], out: []}
  learned_likelihood: {in: [control], out: [health, learned, likelihoods, status]}
  mimo_map: {in: [control], out: [health, learned, status]}
  mimo_sic: {in: [control], out: [health, learned, status]}
  model_sink: {in: [health, learned], out: []}
  payload_extractor: {in: [], out: [pdus]}
  turbo_receiver: {in: [control], out: [failed, health, learned, pdus, status]}
  viterbi: {in: [control], out: [health, status]}
  viterbinet: {in: [control], out: [health, learned, likelihoods, status]}
streams:
  frame_builder:
    frame_start: []
  preamble_sync:
    frame_start: [carrier_offset, dc_level, evidence, late]
  payload_extractor:
    packet_len: []
  viterbinet:
    frame_start: []
    learnrx_damaged: [action, damaged, false_tags, frame, message, model, offset, snr_db, training_time]
    learnrx_health: [error_rate, final, frame, message, offset, outlier_share, snr_db, symbols]
    learnrx_idle: []
    learnrx_preamble: []
    learnrx_status: [action, damaged, delay, detail, echo_taps, false_tags, filter_taps, frame, memory, message, model, offset, snr_db, training_time]
    rx_time: []
    status: [action, damaged, delay, detail, echo_taps, false_tags, filter_taps, frame, memory, message, model, offset, snr_db, training_time]
  demodulator:
    learnrx_status: [ambiguity, carrier_offset, clock_offset, detail, error_rate, locked, memory, message, model, offset, snr_db]
  turbo_receiver:
    pdus: [bit_errors, frame, iterations, message, offset, snr_db, user]
  viterbinet, after load:
    frame_start: []
    learnrx_health: [error_rate, final, frame, message, offset, outlier_share, snr_db, symbols]
    learnrx_idle: []
    learnrx_model: [action, damaged, delay, detail, echo_taps, false_tags, filter_taps, frame, memory, message, model, offset, snr_db, training_time]
    learnrx_preamble: []
    learnrx_status: [action, damaged, delay, detail, echo_taps, false_tags, filter_taps, frame, memory, message, model, offset, snr_db, training_time]
    status: [action, damaged, delay, detail, echo_taps, false_tags, filter_taps, frame, memory, message, model, offset, snr_db, training_time]
  deepsic:
    learnrx_health: [error_rate, final, frame, message, offset, outlier_share, snr_db, symbols]
    learnrx_preamble: []
    learnrx_status: [action, damaged, delay, detail, false_tags, frame, message, model, network_stages, offset, pilots, snr_db, training_time]
    status: [action, damaged, delay, detail, false_tags, frame, message, model, network_stages, offset, pilots, snr_db, training_time]
  mimo_sic:
    learnrx_health: [error_rate, final, frame, message, offset, outlier_share, snr_db, symbols]
    learnrx_preamble: []
    learnrx_status: [action, damaged, delay, false_tags, frame, message, model, offset, pilots, snr_db, training_time]
    status: [action, damaged, delay, false_tags, frame, message, model, offset, pilots, snr_db, training_time]
companion:
  learnrx_bcjr:
    parameters:
      frame: {default: frame}
      memory: {default: '4'}
      look_ahead: {default: '512'}
      llr_scale: {default: '1.0'}
    in 0: {type: float x 16, required: true}
    out 0: {type: byte x 1, required: true}
    out 1: {type: float x 1, required: false}
    out 2: {type: float x 2, required: false}
  learnrx_bcjrnet:
    parameters:
      frame: {default: frame}
      memory: {default: '4'}
      input_type: {default: float, options: [float, complex]}
      model: {default: auto, options: [auto, parametric, network]}
      module: {default: None}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      background: {default: 'False', options: ['True', 'False']}
      tracking: {default: 'True', options: ['True', 'False']}
      learn_from_payload: {default: 'True', options: ['True', 'False']}
      online: {default: 'False', options: ['True', 'False']}
      model_file: {default: ''}
      recipe: {default: fast, options: [fast, paper_fast, paper]}
      seed: {default: '0'}
      front_end: {default: 'True', options: ['True', 'False']}
      samples_per_symbol: {default: '1'}
      antennas: {default: '1'}
      look_ahead: {default: '512'}
      tail: {default: '0'}
      max_branches: {default: '256'}
      llr_scale: {default: '1.0'}
      threads: {default: None}
      search: {default: None}
    in 0: {type: float x 1, required: true}
    in control: {type: message, required: false}
    out 0: {type: byte x 1, required: true}
    out 1: {type: float x 1, required: false}
    out 2: {type: float x 2, required: false}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out likelihoods: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_deepsic:
    parameters:
      frame: {default: frame}
      antennas: {default: '4'}
      memory: {default: '1'}
      input_type: {default: float, options: [float, complex]}
      training: {default: sequential, options: [sequential, end_to_end]}
      model: {default: auto, options: [auto, parametric, network]}
      module: {default: None}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      background: {default: 'False', options: ['True', 'False']}
      tracking: {default: 'True', options: ['True', 'False']}
      learn_from_payload: {default: 'True', options: ['True', 'False']}
      online: {default: 'False', options: ['True', 'False']}
      model_file: {default: ''}
      recipe: {default: fast, options: [fast, paper_fast, paper]}
      seed: {default: '0'}
      iterations: {default: '5'}
      architecture: {default: auto, options: [auto, compact, deep]}
      look_ahead: {default: '32'}
      tail: {default: '0'}
      llr_scale: {default: '1.0'}
    in 0: {type: float x 4, required: true}
    in control: {type: message, required: false}
    out 0: {type: byte x 1, required: true}
    out 1: {type: float x 1, required: false}
    out 2: {type: float x 2, required: false}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_demodulator:
    parameters:
      constellation: {default: bpsk, options: [bpsk, ook, pam4, pam8, qpsk, 8psk, 16qam, custom]}
      points: {default: '[-1, 1]'}
      samples_per_symbol: {default: '5'}
      input_type: {default: float, options: [float, complex]}
      memory: {default: '3'}
      model: {default: auto, options: [auto, parametric, network]}
      llr_scale: {default: '1.0'}
      seed: {default: '0'}
    in 0: {type: float x 1, required: true}
    out 0: {type: float x 1, required: true}
    out status: {type: message, required: false}
  learnrx_error_counter:
    parameters:
      frame: {default: frame}
      unit: {default: symbols, options: [symbols, bits]}
      interval: {default: '1000'}
      window: {default: '0'}
      per_user: {default: 'False', options: ['False', 'True']}
    in 0: {type: byte x 1, required: true}
    in 1: {type: byte x 1, required: true}
    in reset: {type: message, required: false}
    out 0: {type: float x 1, required: false}
  learnrx_error_rate_sink:
    parameters:
      title: {default: Error rate}
      inputs: {default: '1'}
      vlen: {default: '1'}
      labels: {default: None}
      span: {default: '20'}
      sample_rate: {default: '0'}
      y_min: {default: 1e-5}
      y_max: {default: '1'}
      gui_hint: {default: ''}
      readout: {default: scientific, options: [scientific, percent, none]}
      colours: {default: None}
      grid: {default: 'True', options: ['True', 'False']}
      update_time: {default: '0.1'}
    in 0: {type: float x 1, required: true}
  learnrx_frame_builder:
    parameters:
      frame: {default: frame}
      output_type: {default: auto, options: [auto, float, complex]}
      gap: {default: '0'}
      length_tag: {default: packet_len}
      burst_tag: {default: ''}
    in 0: {type: byte x 1, required: true}
    out 0: {type: float x 1, required: true}
  learnrx_frame_format:
    parameters:
      constellation: {default: bpsk, options: [bpsk, ook, pam4, pam8, pam16, qpsk, 8psk, 16psk, 16qam, 64qam, 256qam, custom]}
      points: {default: '[-1, 1]'}
      preamble_source: {default: generated, options: [generated, given, absent]}
      preamble: {default: '[]'}
      preamble_length: {default: '512'}
      preamble_seed: {default: '0'}
      users: {default: '1'}
      payload_length: {default: None}
      start_tag: {default: ''}
      known: {default: None}
      differential: {default: 'False', options: ['False', 'True']}
  learnrx_isi_awgn_channel:
    parameters:
      input_type: {default: float, options: [float, complex]}
      snr_db: {default: '10'}
      taps: {default: None}
      gamma: {default: '0.5'}
      memory: {default: '4'}
      seed: {default: '0'}
      uncertainty: {default: '0'}
      uncertainty_kind: {default: additive, options: [additive, multiplicative]}
      redraw_every: {default: '500'}
      fading: {default: '0'}
      doppler: {default: 1e-5}
      impulse_rate: {default: '0'}
      impulse_gain: {default: '10'}
      saturation: {default: '0'}
      square_law: {default: '0'}
      quantiser_bits: {default: '0'}
      echo: {default: '0'}
      echo_delay: {default: '70'}
      overflow: {default: '0'}
      incoherence: {default: '0'}
      correlation: {default: '0'}
      edge_correlation: {default: '0'}
      edge_noise: {default: '1'}
    in 0: {type: float x 1, required: true}
    out 0: {type: float x 1, required: true}
  learnrx_isi_poisson_channel:
    parameters:
      snr_db: {default: '26'}
      taps: {default: None}
      gamma: {default: '0.5'}
      memory: {default: '4'}
      seed: {default: '0'}
      uncertainty: {default: '0'}
      uncertainty_kind: {default: additive, options: [additive, multiplicative]}
      redraw_every: {default: '500'}
      fading: {default: '0'}
      doppler: {default: 1e-5}
      impulse_rate: {default: '0'}
      impulse_gain: {default: '10'}
      saturation: {default: '0'}
      square_law: {default: '0'}
      quantiser_bits: {default: '0'}
    in 0: {type: float x 1, required: true}
    out 0: {type: float x 1, required: true}
  learnrx_known_likelihood:
    parameters:
      frame: {default: frame}
      taps: {default: '[1.0, 0.6, 0.37, 0.22]'}
      input_type: {default: float, options: [float, complex]}
      noise: {default: gaussian, options: [gaussian, poisson]}
      noise_variance: {default: '1.0'}
      offset: {default: None}
      costs: {default: 'False', options: ['True', 'False']}
    in 0: {type: float x 1, required: true}
    out 0: {type: float x 16, required: true}
  learnrx_learned_likelihood:
    parameters:
      frame: {default: frame}
      memory: {default: '4'}
      input_type: {default: float, options: [float, complex]}
      model: {default: auto, options: [auto, parametric, network]}
      module: {default: None}
      costs: {default: 'False', options: ['True', 'False']}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      background: {default: 'False', options: ['True', 'False']}
      tracking: {default: 'True', options: ['True', 'False']}
      learn_from_payload: {default: 'True', options: ['True', 'False']}
      online: {default: 'False', options: ['True', 'False']}
      model_file: {default: ''}
      recipe: {default: fast, options: [fast, paper_fast, paper]}
      seed: {default: '0'}
      front_end: {default: 'True', options: ['True', 'False']}
      samples_per_symbol: {default: '1'}
      antennas: {default: '1'}
      look_ahead: {default: '512'}
      tail: {default: '0'}
    in 0: {type: float x 1, required: true}
    in control: {type: message, required: false}
    out 0: {type: float x 16, required: true}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out likelihoods: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_mimo_awgn_channel:
    parameters:
      input_type: {default: float, options: [float, complex]}
      antennas: {default: '6'}
      users: {default: '6'}
      snr_db: {default: '10'}
      matrix: {default: None}
      taps: {default: None}
      delays: {default: None}
      carrier_offsets: {default: None}
      seed: {default: '0'}
      uncertainty: {default: '0'}
      uncertainty_kind: {default: additive, options: [additive, multiplicative]}
      redraw_every: {default: '500'}
      fading: {default: '0'}
      doppler: {default: 1e-5}
      impulse_rate: {default: '0'}
      impulse_gain: {default: '10'}
      saturation: {default: '0'}
      square_law: {default: '0'}
      quantiser_bits: {default: '0'}
    in 0: {type: float x 6, required: true}
    out 0: {type: float x 6, required: true}
  learnrx_mimo_map:
    parameters:
      frame: {default: frame}
      antennas: {default: '4'}
      input_type: {default: float, options: [float, complex]}
      matrix: {default: None}
      noise: {default: gaussian, options: [gaussian, poisson]}
      noise_variance: {default: None}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      llr_scale: {default: '1.0'}
    in 0: {type: float x 4, required: true}
    in control: {type: message, required: false}
    out 0: {type: byte x 1, required: true}
    out 1: {type: float x 1, required: false}
    out 2: {type: float x 2, required: false}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_mimo_poisson_channel:
    parameters:
      antennas: {default: '4'}
      users: {default: '4'}
      snr_db: {default: '26'}
      matrix: {default: None}
      taps: {default: None}
      delays: {default: None}
      seed: {default: '0'}
      uncertainty: {default: '0'}
      uncertainty_kind: {default: additive, options: [additive, multiplicative]}
      redraw_every: {default: '500'}
      fading: {default: '0'}
      doppler: {default: 1e-5}
      impulse_rate: {default: '0'}
      impulse_gain: {default: '10'}
      saturation: {default: '0'}
      square_law: {default: '0'}
      quantiser_bits: {default: '0'}
    in 0: {type: float x 4, required: true}
    out 0: {type: float x 4, required: true}
  learnrx_mimo_sic:
    parameters:
      frame: {default: frame}
      antennas: {default: '4'}
      input_type: {default: float, options: [float, complex]}
      iterations: {default: '5'}
      matrix: {default: None}
      noise: {default: gaussian, options: [gaussian, poisson]}
      noise_variance: {default: None}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      llr_scale: {default: '1.0'}
    in 0: {type: float x 4, required: true}
    in control: {type: message, required: false}
    out 0: {type: byte x 1, required: true}
    out 1: {type: float x 1, required: false}
    out 2: {type: float x 2, required: false}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_model_sink:
    parameters:
      title: {default: What was learned}
      show_channel: {default: 'True', options: ['True', 'False']}
      show_status: {default: 'True', options: ['True', 'False']}
      grid: {default: 'True', options: ['True', 'False']}
      update_time: {default: '0.2'}
      gui_hint: {default: ''}
    in learned: {type: message, required: true}
    in health: {type: message, required: false}
  learnrx_packet_code:
    parameters:
      k: {default: '7'}
      polys: {default: '(109, 79)'}
      mode: {default: terminated, options: [terminated, tailbiting, truncated, streaming]}
      start_state: {default: '0'}
      puncture: {default: '''11'''}
      crc: {default: crc32, options: [crc32, crc16, none]}
      variable_length: {default: 'False', options: ['True', 'False']}
      interleaver: {default: '0'}
      scramble: {default: 'True', options: ['True', 'False']}
  learnrx_payload_extractor:
    parameters:
      frame: {default: frame}
      input_type: {default: byte, options: [byte, float, complex]}
      vlen: {default: None}
      flatten: {default: 'False', options: ['False', 'True']}
      pdus: {default: 'False', options: ['False', 'True']}
      length_tag: {default: packet_len}
    in 0: {type: byte x 1, required: true}
    out 0: {type: byte x 1, required: true}
    out pdus: {type: message, required: false}
  learnrx_preamble_sync:
    parameters:
      frame: {default: frame}
      input_type: {default: float, options: [float, complex]}
      antennas: {default: '1'}
      samples_per_symbol: {default: '1'}
      max_carrier_offset: {default: 1e-3}
      false_alarm_rate: {default: 1e-9}
    in 0: {type: float x 1, required: true}
    out 0: {type: float x 1, required: true}
  learnrx_turbo_receiver:
    parameters:
      frame: {default: frame}
      code: {default: code}
      input_type: {default: auto, options: [auto, float, complex]}
      antennas: {default: '1'}
      samples_per_symbol: {default: '1'}
      memory: {default: None}
      iterations: {default: '12'}
      detector: {default: auto, options: [auto, bcjrnet, deepsic]}
      model: {default: auto, options: [auto, parametric, network]}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      background: {default: 'False', options: ['True', 'False']}
      tracking: {default: 'True', options: ['True', 'False']}
      learn_from_payload: {default: 'True', options: ['True', 'False']}
      online: {default: 'False', options: ['True', 'False']}
      model_file: {default: ''}
      seed: {default: '0'}
      tail: {default: '0'}
    in 0: {type: float x 1, required: true}
    in control: {type: message, required: false}
    out pdus: {type: message, required: false}
    out failed: {type: message, required: false}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out learned: {type: message, required: false}
  learnrx_turbo_transmitter:
    parameters:
      frame: {default: frame}
      code: {default: code}
      output_type: {default: auto, options: [auto, float, complex]}
      user: {default: '0'}
      gap: {default: '0'}
      length_tag: {default: packet_len}
      burst_tag: {default: ''}
    in 0: {type: byte x 1, required: true}
    out 0: {type: float x 1, required: true}
  learnrx_viterbi:
    parameters:
      frame: {default: frame}
      memory: {default: '4'}
      look_ahead: {default: '512'}
    in 0: {type: float x 16, required: true}
    out 0: {type: byte x 1, required: true}
  learnrx_viterbinet:
    parameters:
      frame: {default: frame}
      memory: {default: '4'}
      input_type: {default: float, options: [float, complex]}
      model: {default: auto, options: [auto, parametric, network]}
      module: {default: None}
      retrain: {default: every_frame, options: [every_frame, degraded, once]}
      background: {default: 'False', options: ['True', 'False']}
      tracking: {default: 'True', options: ['True', 'False']}
      learn_from_payload: {default: 'True', options: ['True', 'False']}
      online: {default: 'False', options: ['True', 'False']}
      model_file: {default: ''}
      recipe: {default: fast, options: [fast, paper_fast, paper]}
      seed: {default: '0'}
      front_end: {default: 'True', options: ['True', 'False']}
      samples_per_symbol: {default: '1'}
      antennas: {default: '1'}
      look_ahead: {default: '512'}
      tail: {default: '0'}
      max_branches: {default: '256'}
      threads: {default: None}
      search: {default: None}
    in 0: {type: float x 1, required: true}
    in control: {type: message, required: false}
    out 0: {type: byte x 1, required: true}
    out status: {type: message, required: false}
    out health: {type: message, required: false}
    out likelihoods: {type: message, required: false}
    out learned: {type: message, required: false}
commands:
  demo:
    --output: {takes: 1, default: learnrx-demo.png}
    --symbols: {takes: 1, default: '50000'}
    --seed: {takes: 1, default: '0'}
  detect:
    argument 1: {takes: 1, required: true}
    --preamble: {takes: 1}
    --constellation: {takes: 1}
    --format: {takes: 1}
    --antennas: {takes: 1}
    --channels: {takes: 1}
    --iq: {takes: 0}
    --decimal: {takes: 1, choices: [point, comma]}
    --symbols: {takes: 1, choices: [indices, points]}
    --symbol-rate: {takes: 1}
    --sample-rate: {takes: 1}
    --samples-per-symbol: {takes: 1}
    --carrier: {takes: 1}
    --sync: {takes: 0}
    --payload-length: {takes: 1}
    --false-alarm-rate: {takes: 1}
    --own-points: {takes: 0}
    --differential: {takes: 0}
    --retrain: {takes: 1, default: every_frame, choices: [every_frame, degraded, once]}
    --detector: {takes: 1, choices: [viterbinet, bcjrnet, deepsic]}
    --model: {takes: 1, choices: [auto, parametric, network]}
    --online: {takes: 0}
    --seed: {takes: 1, default: '0'}
    --no-tracking: {takes: 0}
    --memory: {takes: 1}
    --no-front-end: {takes: 0}
    --threads: {takes: 1}
    --users: {takes: 1}
    --training: {takes: 1, choices: [sequential, end_to_end]}
    --model-file: {takes: 1}
    --code: {takes: '*'}
    --packet-bytes: {takes: 1}
    --iterations: {takes: 1}
    --output: {takes: 1}
    --bits: {takes: 1}
    --llrs: {takes: 1}
    --probabilities: {takes: 1}
    --packets: {takes: 1}
    --truth: {takes: 1}
    --plot: {takes: 1}
    --json: {takes: 0}
  train:
    argument 1: {takes: '*', required: true}
    --preamble: {takes: 1}
    --constellation: {takes: 1}
    --format: {takes: 1}
    --antennas: {takes: 1}
    --channels: {takes: 1}
    --iq: {takes: 0}
    --decimal: {takes: 1, choices: [point, comma]}
    --symbols: {takes: 1, choices: [indices, points]}
    --symbol-rate: {takes: 1}
    --sample-rate: {takes: 1}
    --samples-per-symbol: {takes: 1}
    --carrier: {takes: 1}
    --sync: {takes: 0}
    --payload-length: {takes: 1}
    --false-alarm-rate: {takes: 1}
    --own-points: {takes: 0}
    --differential: {takes: 0}
    --retrain: {takes: 1, default: every_frame, choices: [every_frame, degraded, once]}
    --detector: {takes: 1, choices: [viterbinet, bcjrnet, deepsic]}
    --model: {takes: 1, choices: [auto, parametric, network]}
    --online: {takes: 0}
    --seed: {takes: 1, default: '0'}
    --no-tracking: {takes: 0}
    --memory: {takes: 1}
    --no-front-end: {takes: 0}
    --threads: {takes: 1}
    --users: {takes: 1}
    --training: {takes: 1, choices: [sequential, end_to_end]}
    --emulate: {takes: 1, choices: [isi_awgn, isi_poisson]}
    --snr-db: {takes: +}
    --snr: {takes: +}
    --gamma: {takes: +}
    --taps: {takes: 1}
    --impairments: {takes: +}
    --output: {takes: 1, required: true}
    --json: {takes: 0}
  sweep:
    argument 1: {takes: 1, required: true}
    --detectors: {takes: +}
    --snr-db: {takes: +}
    --snr: {takes: +}
    --ebn0-db: {takes: +}
    --ebn0: {takes: +}
    --preamble: {takes: +, default: '[''5000'']'}
    --output: {takes: 1, required: true}
    --constellation: {takes: 1}
    --gamma: {takes: +}
    --taps: {takes: 1}
    --impairments: {takes: +}
    --memory: {takes: 1}
    --users: {takes: 1}
    --antennas: {takes: 1}
    --matrix: {takes: 1}
    --delays: {takes: +}
    --carrier-offsets: {takes: +}
    --code: {takes: '*'}
    --packet-bytes: {takes: 1}
    --errors: {takes: 1, default: '200'}
    --symbols: {takes: 1, default: '10000000'}
    --payload-length: {takes: 1, default: '50000'}
    --seed: {takes: 1, default: '0'}
    --workers: {takes: 1}
    --scheduler: {takes: 1}
  reproduce:
    argument 1: {takes: '*', required: true}
    --output: {takes: 1, required: true}
    --quick: {takes: 0}
    --curves: {takes: +}
    --uncertainty-kind: {takes: 1, default: additive, choices: [additive, multiplicative]}
    --redraw-every: {takes: 1, default: '1'}
    --recipe: {takes: 1, default: fast, choices: [fast, paper]}
    --workers: {takes: 1}
    --scheduler: {takes: 1}
  companion:
    argument 1: {takes: '?'}
    --run: {takes: 0}
    --list: {takes: 0}
    --directory: {takes: 1}
  compile:
    argument 1: {takes: '*', required: true}
    --workers: {takes: 1}
  doctor:
    --self-test: {takes: 0}
    --json: {takes: 0}
choices:
  channels: [isi_awgn, isi_poisson, mimo_awgn, mimo_poisson]
  isi_detectors: [bcjr, bcjr_ls, bcjrnet, optimum, sbrnn, viterbi, viterbi_ls, viterbinet]
  mimo_detectors: [bcjrnet, deepsic, detnet, map, map_ls, mmse, sic, sic_ls, viterbi, viterbinet]
  figures: [isi_awgn, isi_poisson, mimo_awgn, mimo_poisson, preamble]
  containers: [csv, mat, meta, npy, sigmf, wav]
