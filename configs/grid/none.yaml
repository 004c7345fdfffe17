# Lists of values to search inside one run; null keeps the model's own.
hidden: null
lambda1: null
lambda2: null
