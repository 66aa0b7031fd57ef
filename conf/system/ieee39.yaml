# IEEE 39-bus New England system. The slack, bus 39, is the outside interconnection.
name: ieee39
case: ieee39.json
slack_bus: 39
balance: slack  # as in the paper
criteria: paper

corridors:  # each tie's MW is measured at the first bus named
  c1: [1-39, 2-3, 18-3]
  c2: [16-15]

fault:
  bus: 16
  trip: [15-16]
  x_pu: 0.001
  start_s: 0.1
  duration_s: 0.12
  equivalents: [39]  # the rest of the interconnection

excitation: {gain: 2, e_min: 0.5, e_max: 2.0}

controls:
  p30: {kind: generator_mw, bus: 30, min: 125, max: 1248}
  p31: {kind: generator_mw, bus: 31, min: 339, max: 775}
  p32: {kind: generator_mw, bus: 32, min: 325, max: 870}
  p33: {kind: generator_mw, bus: 33, min: 316, max: 782}
  p34: {kind: generator_mw, bus: 34, min: 254, max: 610}
  p35: {kind: generator_mw, bus: 35, min: 325, max: 824}
  p36: {kind: generator_mw, bus: 36, min: 280, max: 696}
  p37: {kind: generator_mw, bus: 37, min: 270, max: 677}
  p38: {kind: generator_mw, bus: 38, min: 415, max: 1038}
  load_scale: {kind: load_scale, buses: [3, 4, 7, 8, 15, 39], min: 0.8, max: 1.2}
  cap4: {kind: capacitor_banks, bus: 4, unit_mvar: 50, min: 0, max: 6}

limits:
  mvar: constraint
  outage_mvar: unlimited  # as in the paper
  slack_mw: [0, 2000]
  v_pu: [0.9, 1.1]
  q_mvar:  # by generator bus
    30: [-150, 400]
    31: [-150, 400]
    32: [-150, 400]
    33: [-150, 400]
    34: [-150, 400]
    35: [-150, 400]
    36: [-150, 400]
    37: [-150, 400]
    38: [-150, 400]
    39: [-500, 800]
  current_pu:  # the monitored branches
    1-39: 12
    2-3: 12
    3-18: 12
    15-16: 12
