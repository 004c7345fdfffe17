hidden: null
lambda1: [0.0005, 0.005, 0.05, 0.5]
lambda2: [0.001, 0.01, 0.1, 1.0]
