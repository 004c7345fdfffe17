# Electricity consumption of 30 provinces, 2000-2023. It takes every setting of file.yaml.
defaults:
  - file
  - _self_

name: china_provinces
end: 2018 # as in Zhou and Wang; later years only score the forecast
unit: province
time: year
target: EC
drivers: [GDP, VASI, TRSCG, TIE, AAT, PRCP]
linear: null # null: those of GDP, VASI, TRSCG and TIE that are among the drivers
label: Electricity consumption
measure: 10^8 kWh
