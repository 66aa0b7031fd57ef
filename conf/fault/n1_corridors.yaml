# N-1: a fault at either end of every corridor tie, cleared by opening it.
defaults:
  - system
  - _self_

n1: corridors
