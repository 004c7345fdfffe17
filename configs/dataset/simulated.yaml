# A panel drawn from the PSQRNN model, so its quantiles, beta and effects are known.
name: simulated
end: null
units: 30
years: 30
noise: 1.0
seed: 0
