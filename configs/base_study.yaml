# The defaults of `psqrnn study`, on top of which your own config goes. See docs/studies.md.
defaults:
  - _self_
  - dataset: china_provinces # used if `datasets` is null
  - trainer: default
  - grid: none
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

datasets: null # names or files, or labels with settings: {mine:{path:my.csv,target:kwh}}
models: null # names, or labels with settings: {small:{name:psqrnn,hidden:[4],trainer:{restarts:2}}}
seeds: null # a list, or a count; null: the one seed 0

# Each data set may have its own value of these.
origins: null # a count of the latest origins, or a list of years; null: 6
horizon: 5 # years ahead
scenario: 3 # 1: the drivers of the forecast years are known; 2 or 3: they are not
end: null # the last year treated as known; null is the target's last
drivers_ahead: false # give each origin the drivers that the data hold past `end`, as far ahead
months: null # with monthly data, the months after the origin to use
given: null # total: condition the forecasts on the true total
window: null # the most years of history that a model sees
complete: null # keep only the series with this many years up to the origin, and all their outcomes
max_units: null # the most series at an origin

# Each model may have its own value of these, and of `trainer`.
calibrate: true # set the intervals from the model's earlier out-of-sample errors; false keeps its own
fallback: drift # for a series too short or not positive for the model: drift, naive, omit or refuse

strict: false # stop at any warning about the data
loss: mape # behind the ranks and tests: mape, smape, mase, pinball, absolute or squared
baselines: null # the labels of the models whose best score a ratio divides by; null: all models
output_dir: null # null: a new folder under outputs/; a study's folder is resumed
overwrite: false # true, or a list of labels: fit these models again although their fits are saved
n_jobs: null # workers on this machine, or -1 for one on each core; null: up to four

hydra:
  run: { dir: . }
  sweep: { dir: "${output_dir}", subdir: . }
  output_subdir: null
  job: { chdir: false, name: psqrnn }
