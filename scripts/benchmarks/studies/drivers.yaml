# Three panels with drivers, five years ahead from six origins. The drivers' future is unknown.
_external: ${oc.env:PSQRNN_EXTERNAL_DATA}/external

datasets:
  china: china_provinces
  us_states:
    path: ${_external}/us_states.csv
    unit: state
    target: electricity_gwh
    drivers: [customers, price_cents_kwh, population, personal_income_musd, gdp_real_musd2017, hdd, cdd]
  countries:
    path: ${_external}/countries.csv
    unit: iso3
    target: electricity_twh
    drivers: [population, gdp_real_2015usd_chained, industry_share_pct, urban_share_pct]

calibrate: false # the peers keep their own prediction intervals
models:
  Naive: { name: random_walk, drift: false }
  RandomWalkWithDrift: { name: random_walk, drift: true }
  AutoETS: auto_ets
  AutoARIMA: auto_arima
  AutoTheta: auto_theta
  lightgbm: lightgbm
  chronos: { covariates: false }
  chronos_with_drivers: chronos
  psqrnn_growth: { calibrate: true }
  without_drivers: { name: psqrnn_growth, calibrate: true, without: drivers }
baselines: [Naive, RandomWalkWithDrift, AutoETS, AutoARIMA, AutoTheta]
