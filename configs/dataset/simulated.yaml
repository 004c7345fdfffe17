# A panel drawn from the PSQRNN model. The run's folder gets its true quantiles, beta and effects.
name: simulated
end: null
units: 30
years: 30
noise: 1.0
seed: 0
design: normal # or skewed, heavy_tailed, heteroscedastic
