# The 23,000 yearly series of the M4 competition, in eight random panels, six years ahead.
_file: ${oc.env:PSQRNN_EXTERNAL_DATA}/m4_yearly.csv.gz
_holdout: false # true: score the last six training values instead of the test values

datasets:
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 0 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 1 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 2 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 3 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 4 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 5 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 6 }
  - { _target_: m4_panels.panel, file: "${_file}", holdout: "${_holdout}", part: 7 }

origins: 1
horizon: 6
window: 40
calibrate: false
models: [naive, psqrnn_growth] # M4's reference, Naive2, is the naive forecast on yearly data
baselines: [naive]
loss: smape
