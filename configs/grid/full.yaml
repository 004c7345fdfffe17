# Zhou and Wang's four-way search: both hidden sizes and both penalties.
defaults:
  - penalties
  - _self_

hidden: [[5, 3], [5, 5], [10, 3], [10, 5], [15, 3], [15, 5]]
