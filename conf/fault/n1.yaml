# N-1: a fault at either end of every branch, cleared by opening it.
defaults:
  - system
  - _self_

n1: all
