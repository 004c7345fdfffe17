# 11 energy panels, fifteen years ahead from those origins in 2000-05 that have at least 8 complete series.
defaults: [energy_panels, _self_]

horizon: 15
complete: 12
max_units: 40
models: { their_mean: null }

datasets:
  - { path: "${_panels}/california_county_elec_residential.csv", family: california, origins: [2005] }
  - { path: "${_panels}/california_county_elec_total.csv", family: california, origins: [2005] }
  - { path: "${_panels}/ei_coal.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/ei_electricity_generation.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/ei_gas.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/ei_hydro.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/ei_oil.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/ei_total_energy.csv", family: ei, origins: [2000, 2005] }
  - { path: "${_panels}/eia_intl_primary_energy.csv", family: eia_intl, origins: [2000] }
  - { path: "${_panels}/wdi_electricity_per_capita.csv", family: iea_wdi, origins: [2005] }
  - { path: "${_panels}/wdi_energy_per_capita.csv", family: iea_wdi, origins: [2005] }
