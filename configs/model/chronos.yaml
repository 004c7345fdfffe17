name: chronos # needs: pip install ".[chronos]"
weights: amazon/chronos-2 # a model on the Hugging Face hub, or a folder that holds one
cross_learning: true # forecast the series of a panel jointly
covariates: true # pass the drivers, with any known future values
