defaults:
  - _self_
  - dataset: china_provinces
  - model: psqrnn_growth
  - trainer: default
  - grid: none
  - experiment: null
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

scenario: 3 # 1: hold out the last years, their drivers known; 2: drivers unknown; 3: forecast past dataset.end
horizon: 5 # years ahead
calibrate: true # set the intervals from the model's own earlier out-of-sample errors, where history allows
fallback: drift # for a unit too short or not positive for the model: drift, naive, omit or refuse
strict: false # whether a warning about the data or the forecast is an error, for scripts
seed: 0
output_dir: null # null: a new folder under outputs/
overwrite: false # whether output_dir may replace an earlier result
workbook: false # also write the tables as one file, tables.xlsx
verbose: false # print the explanation, the track record and every note, which the report has in any case

drivers_ahead: false # use the drivers' values after dataset.end, wherever the data hold them
months: null # with dataset.monthly=year_to_date, the months after the origin to use; null: an unfinished year's
given: null # a file of given values and known loads; in a backtest also `total`, for the true total

plan: null # a plan file of named scenarios, with load blocks, losses and peaks; every run folder has one to edit
groups: null # a file with the columns unit and group, for totals by group
capacity: null # a number for each unit, {total:90000}, or a file with the columns unit, capacity and perhaps time
what_if: null # a file of driver paths, or yearly growth by name: {low:{GDP:0.03},high:{GDP:0.07}}
draws: 0 # joint draws over units and years to write to draws.csv
bootstrap: 0 # resamples of the units and years for the coefficients' intervals; 200 is usual

# For `psqrnn backtest` only.
models: null # names to compare, or labels with settings: {short:{name:qr,lags:2}}; null: the one `model`
forecasts: null # a file of forecasts made elsewhere, in the layout of statsforecast's cross_validation
origins: null # a count of the latest origins, or a list of years; null: 6, or the cutoffs of `forecasts`

# Run folders are written whole or not at all, so Hydra makes none of its own.
hydra:
  run: { dir: . }
  sweep: { dir: "${output_dir}", subdir: . }
  output_subdir: null
  job: { chdir: false, name: psqrnn }
