# An ensemble of any models, each weighted by 1 / its mean squared error in earlier forecasts.
name: combination
models: # names, or settings with a name; these are Zhou and Peng's
  - gm11
  - { name: bp, hidden: [4], activation: linear }
origins: 3 # how many earlier origins those forecasts are made from; 0: equal weights
