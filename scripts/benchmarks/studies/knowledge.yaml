# The gain from each kind of outside knowledge: the default model with it, and without it.
_data: ${oc.env:PSQRNN_EXTERNAL_DATA}

datasets:
  six_months_brazil:
    path: ${_data}/monthly/brazil_states.csv
    monthly: year_to_date
    months: 6
    origins: [2012, 2013, 2014, 2015, 2016, 2017, 2018]
  six_months_us:
    path: ${_data}/monthly/us_states.csv
    monthly: year_to_date
    months: 6
    origins: [2014, 2015, 2016, 2017, 2018, 2019]
  degree_days_us:
    path: ${_data}/external/us_states.csv
    unit: state
    target: electricity_gwh
    weather: [hdd, cdd]
    origins: 13
  true_total_china:
    name: china_provinces
    given: total
  true_population:
    path: ${_data}/external/countries.csv
    unit: iso3
    target: electricity_twh
    drivers: [population]
    end: 2017
    drivers_ahead: true

models:
  psqrnn_growth: psqrnn_growth
  without: { name: psqrnn_growth, without: [months, weather, given, drivers_ahead] }
baselines: [without]
