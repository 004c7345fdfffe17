# 25 energy panels, five years ahead from origins in 2012-18.
defaults: [energy_panels, _self_]

datasets:
  - { path: "${_panels}/brazil_state_elec_commercial.csv", family: brazil, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/brazil_state_elec_industrial.csv", family: brazil, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/brazil_state_elec_residential.csv", family: brazil, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/brazil_state_elec_total.csv", family: brazil, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/california_county_elec_residential.csv", family: california, origins: [2012, 2014, 2016] }
  - { path: "${_panels}/california_county_elec_total.csv", family: california, origins: [2012, 2014, 2016] }
  - { path: "${_panels}/california_county_gas.csv", family: california, origins: [2012, 2014] }
  - { path: "${_panels}/ei_coal.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/ei_electricity_generation.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/ei_gas.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/ei_hydro.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/ei_oil.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/ei_total_energy.csv", family: ei, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/eia_intl_primary_energy.csv", family: eia_intl, origins: [2012, 2014] }
  - { path: "${_panels}/ember_electricity_demand.csv", family: ember, origins: [2012, 2014] }
  - { path: "${_panels}/gb_local_authority_elec_domestic.csv", family: gb, origins: [2012, 2014, 2016] }
  - { path: "${_panels}/gb_local_authority_elec_total.csv", family: gb, origins: [2012, 2014, 2016] }
  - { path: "${_panels}/india_state_power_requirement.csv", family: india, origins: [2012, 2014] }
  - { path: "${_panels}/sweden_municipality_district_heat.csv", family: sweden, origins: [2016] }
  - { path: "${_panels}/sweden_municipality_final_energy.csv", family: sweden, origins: [2016] }
  - { path: "${_panels}/uruguay_department_diesel.csv", family: uruguay, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/uruguay_department_gasoline.csv", family: uruguay, origins: [2012, 2014, 2016, 2018] }
  - { path: "${_panels}/us_state_elec_sales_861.csv", family: us_state, origins: [2012, 2014] }
  - { path: "${_panels}/wdi_electricity_per_capita.csv", family: iea_wdi, origins: [2012, 2014, 2016] }
  - { path: "${_panels}/wdi_energy_per_capita.csv", family: iea_wdi, origins: [2012, 2014, 2016] }
