# The WECC 179-bus system as ANDES ships it, from raw + dyr. The study is ours.
case: andes:wecc/wecc.raw
dynamics: andes:wecc/wecc_gencls.dyr

corridors:
  area1_to_3: [82-167, 82-169, 82-171]
  area3_to_2: [118-131, 118-133]

fault: {bus: 82, trip: [82-167], duration_s: 0.1}

controls:  # the case's MW, give or take 15% or 200 MW
  p8: {kind: generator_mw, bus: 8, min: 1960, max: 2360}
  p10: {kind: generator_mw, bus: 10, min: 1850, max: 2250}
  p12: {kind: generator_mw, bus: 12, min: 1490, max: 1890}
  p14: {kind: generator_mw, bus: 14, min: 2440, max: 2840}
  p17: {kind: generator_mw, bus: 17, min: 820, max: 1110}
  p102: {kind: generator_mw, bus: 102, min: 650, max: 880}
  p117: {kind: generator_mw, bus: 117, min: 3270, max: 3670}
  p137: {kind: generator_mw, bus: 137, min: 840, max: 1130}
  p139: {kind: generator_mw, bus: 139, min: 3000, max: 3400}
  p143: {kind: generator_mw, bus: 143, min: 1490, max: 1890}
  p147: {kind: generator_mw, bus: 147, min: 1480, max: 1880}
  p148: {kind: generator_mw, bus: 148, min: 2000, max: 2400}

limits:
  v_pu: [0.9, 1.18]  # the base case reaches 1.167 at a series capacitor
