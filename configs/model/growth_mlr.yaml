# Chen and Chen's regression of growth rates. dataset.drivers lists GDP, then if known investment, then the
# secondary sector's share in percent.
name: growth_mlr
rates: null # the columns that hold growth in percent, not levels; null: those with "growth" in their name
lags: [1, 2, 3, 4] # the lags of the investment indicator to try, in years
significance: 0.05 # terms with a higher p-value are dropped, the weakest first; 1 keeps all
window: 12 # the latest years to fit; null: all
