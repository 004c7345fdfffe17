# The protocol and the models that early.yaml, recent.yaml and the fifteen-year studies share.
_panels: ${oc.env:PSQRNN_EXTERNAL_DATA}/panels

window: 30
complete: 8
max_units: 60
calibrate: false # the peers keep their own prediction intervals

models:
  Naive: { name: random_walk, drift: false }
  RandomWalkWithDrift: { name: random_walk, drift: true }
  AutoETS: auto_ets
  AutoTheta: auto_theta
  their_mean:
    name: combination
    models: ["${models.Naive}", "${models.RandomWalkWithDrift}", auto_ets, auto_theta]
    origins: 0 # equal weights
  chronos: chronos
  psqrnn_growth: { calibrate: true }
baselines: [Naive, RandomWalkWithDrift, AutoETS, AutoTheta]
