# The NPCC 140-bus system as ANDES ships it, with its detailed models.
case: andes:npcc/npcc.raw
dynamics: andes:npcc/npcc_full.dyr
corridors:
  area6_to_2: [140-60, 134-66, 138-67]
  area2_to_3: ['39-73:1', '39-73:2']
fault:
  bus: '134'
  trip: [134-66]
  duration_s: 0.1
generators:
  buses: ['26', '50', '53', '54', '55', '86', '91', '98', '101', '133', '134', '135']
limits:
  slack_mw: [0, 2000]  # the case gives none
