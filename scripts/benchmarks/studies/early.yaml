# 24 energy panels, five years ahead from origins in 1990-2005.
defaults: [energy_panels, _self_]

datasets:
  - { path: "${_panels}/brazil_region_class_elec.csv", family: brazil, origins: [1990, 1995] }
  - { path: "${_panels}/california_county_elec_residential.csv", family: california, origins: [2000, 2005] }
  - { path: "${_panels}/california_county_elec_total.csv", family: california, origins: [2000, 2005] }
  - { path: "${_panels}/california_county_gas.csv", family: california, origins: [2000, 2005] }
  - { path: "${_panels}/ei_coal.csv", family: ei, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/ei_electricity_generation.csv", family: ei, origins: [1995, 2000, 2005] }
  - { path: "${_panels}/ei_gas.csv", family: ei, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/ei_hydro.csv", family: ei, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/ei_oil.csv", family: ei, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/ei_total_energy.csv", family: ei, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/eia_intl_primary_energy.csv", family: eia_intl, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/europe_final_energy_households.csv", family: eurostat, origins: [2000] }
  - { path: "${_panels}/europe_final_energy_industry.csv", family: eurostat, origins: [2000] }
  - { path: "${_panels}/europe_final_energy_transport.csv", family: eurostat, origins: [2000] }
  - { path: "${_panels}/iea_residential_electricity.csv", family: iea_wdi, origins: [1990, 1995, 2000] }
  - { path: "${_panels}/us_state_elec_commercial.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/us_state_elec_industrial.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/us_state_elec_residential.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/us_state_elec_sales_861.csv", family: us_state, origins: [2000, 2005] }
  - { path: "${_panels}/us_state_elec_total.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/us_state_gas.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/us_state_total_energy.csv", family: us_state, origins: [1990, 1995, 2000, 2005] }
  - { path: "${_panels}/wdi_electricity_per_capita.csv", family: iea_wdi, origins: [2000, 2005] }
  - { path: "${_panels}/wdi_energy_per_capita.csv", family: iea_wdi, origins: [2000, 2005] }
