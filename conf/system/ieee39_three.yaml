# The 39-bus study with a third corridor: the export of machines 31 and 32.
defaults:
  - ieee39
  - _self_

name: ieee39_three
corridors:
  c3: [6-5, 6-7, 13-14]
