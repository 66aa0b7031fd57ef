# N-1: a fault at either end of every branch and at every unit, cleared by tripping it.
defaults:
  - system
  - _self_

n1: all
