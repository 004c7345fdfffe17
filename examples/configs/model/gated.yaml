name: psqrnn
taus: 9
network:
  _target_: gated.Gated
  width: 4
