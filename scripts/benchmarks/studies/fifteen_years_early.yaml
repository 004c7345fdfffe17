# 14 energy panels, fifteen years ahead from those origins in 1985-95 that have at least 8 complete series.
defaults: [energy_panels, _self_]

horizon: 15
complete: 12
max_units: 40
models: { their_mean: null }

datasets:
  - { path: "${_panels}/brazil_region_class_elec.csv", family: brazil, origins: [1985] }
  - { path: "${_panels}/ei_coal.csv", family: ei, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/ei_gas.csv", family: ei, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/ei_hydro.csv", family: ei, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/ei_oil.csv", family: ei, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/ei_total_energy.csv", family: ei, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/eia_intl_primary_energy.csv", family: eia_intl, origins: [1995] }
  - { path: "${_panels}/iea_residential_electricity.csv", family: iea_wdi, origins: [1985, 1990] }
  - { path: "${_panels}/us_state_elec_commercial.csv", family: us_state, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/us_state_elec_industrial.csv", family: us_state, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/us_state_elec_residential.csv", family: us_state, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/us_state_elec_total.csv", family: us_state, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/us_state_gas.csv", family: us_state, origins: [1985, 1990, 1995] }
  - { path: "${_panels}/us_state_total_energy.csv", family: us_state, origins: [1985, 1990, 1995] }
