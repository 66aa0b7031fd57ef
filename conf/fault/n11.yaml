# N-1-1: the N-1 list, and then again with each of its elements out of service first.
defaults:
  - system
  - _self_

n1: all
n11: true
