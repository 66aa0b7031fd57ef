# Every offspring that could matter is simulated.
name: none
