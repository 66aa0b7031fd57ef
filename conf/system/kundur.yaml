# Kundur's two-area system as ANDES ships it, with its detailed models.
case: andes:kundur/kundur.raw
dynamics: andes:kundur/kundur_full.dyr
corridors:
  area1_to_2: ['7-8:1', '7-8:2', '7-8:3']
  bus9_to_8: ['9-8:1', '9-8:2']
fault:
  bus: '7'
  trip: ['7-8:1']
  duration_s: 0.1
controls:  # the governors go no lower than 360 MW
  p2: {kind: generator_mw, bus: 2, min: 370}
  p3: {kind: generator_mw, bus: 3, min: 370}
  p4: {kind: generator_mw, bus: 4, min: 370}
limits:
  slack_mw: [370, 900]
