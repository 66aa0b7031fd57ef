# The 39-bus study with two wind farms and a solar plant, for task=scenarios.
defaults:
  - ieee39
  - _self_

name: ieee39_wind
plants:
  wind17: {kind: wind, bus: 17, mw: 300}
  wind21: {kind: wind, bus: 21, mw: 300}
  solar8: {kind: solar, bus: 8, mw: 200}
