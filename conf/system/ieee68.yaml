# IEEE 68-bus system. Both corridors point from New England to New York.
name: ieee68
case: ieee68.json
slack_bus: 65
balance: slack  # as in the paper
criteria: paper

corridors:  # each tie's MW is measured at the first bus named
  c1: [27-1]
  c2: [8-9, 2-1]

fault:
  bus: 27
  trip: [1-27]
  x_pu: 0.001
  start_s: 0.1
  duration_s: 0.12

excitation: {gain: 2, e_min: 0.5, e_max: 2.0}

controls:
  p53: {kind: generator_mw, bus: 53, min: 125, max: 375}
  p54: {kind: generator_mw, bus: 54, min: 273, max: 818}
  p55: {kind: generator_mw, bus: 55, min: 325, max: 975}
  p56: {kind: generator_mw, bus: 56, min: 316, max: 948}
  p57: {kind: generator_mw, bus: 57, min: 253, max: 758}
  p58: {kind: generator_mw, bus: 58, min: 350, max: 1050}
  p59: {kind: generator_mw, bus: 59, min: 280, max: 840}
  p60: {kind: generator_mw, bus: 60, min: 270, max: 810}
  p61: {kind: generator_mw, bus: 61, min: 400, max: 1200}
  p62: {kind: generator_mw, bus: 62, min: 350, max: 700}
  p63: {kind: generator_mw, bus: 63, min: 700, max: 1400}
  p64: {kind: generator_mw, bus: 64, min: 945, max: 1890}
  load_scale: {kind: load_scale, buses: [3, 4, 7, 8, 15, 16], min: 0.8, max: 1.2}
  cap8: {kind: capacitor_banks, bus: 8, unit_mvar: 50, min: 0, max: 6}

limits:
  mvar: constraint
  outage_mvar: unlimited  # as in the paper
  slack_mw: [0, 7000]
  v_pu: [0.9, 1.1]
  q_mvar:  # by generator bus
    53: [-240, 450]
    54: [-240, 450]
    55: [-260, 488]
    56: [-253, 474]
    57: [-240, 450]
    58: [-280, 525]
    59: [-240, 450]
    60: [-240, 450]
    61: [-320, 600]
    62: [-240, 450]
    63: [-400, 750]
    64: [-540, 1012]
    65: [-1436, 2693]
    66: [-714, 1339]
    67: [-400, 750]
    68: [-1600, 3000]
  current_pu:  # the monitored branches
    1-27: 4
    8-9: 12
    1-2: 12
