# A planner's criteria. docs/planning.md gives the source of each figure. They make no study compliant.
defaults:
  - paper
  - _self_

window_s: 20.1  # 20 s after the fault
voltage: none  # recovery takes the place of the paper's dip
damping: {ratio: 0.03}
frequency: {under_hz: 0.6, over_hz: 0.6, rocof_hz_s: 1.0}
recovery: {share: 0.8, within_s: 20.0, shallow_s: 2.0, deep_share: 0.7, deep_cycles: 30}
overvoltage: {pu: 1.15, for_s: 0.5, curve: [[1.1, 1.0], [1.175, 0.2], [1.2, 0.0]]}
outage: {v_pu: [0.9, 1.1], change: 0.08, rating: B}
voltage_stability: {margin: 0.05}
