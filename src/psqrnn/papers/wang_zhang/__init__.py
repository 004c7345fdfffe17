"""Wang and Zhang forecast China's energy consumption by adaptive exponential smoothing."""
