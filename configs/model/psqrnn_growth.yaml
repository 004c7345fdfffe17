# PSQRNN on growth from the last observation. The settings are described in psqrnn.yaml.
name: psqrnn_growth
hidden: [] # hidden layers; with any, such as [3], each unit's past growth becomes an input too
activation: tanh
taus: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
lambda1: 1.0 # L1 penalty on the fixed effects; at 1 they are all zero, so try 0.3 to allow some
lambda2: 0.01
monotone: [] # drivers whose rise in the forecast years may never lower a forecast
elasticities: null # values or bounds, as in {population: 1.0, gdp: {Residential: 0.2, Industrial: [0.4, 1.0]}}
class_key: null # the key column whose classes share elasticities; null guesses it
ceiling: null # a level that each series approaches and never exceeds, or levels by name, as in {total: 90000}
