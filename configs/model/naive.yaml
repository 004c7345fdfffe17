# A random walk: each unit stays at its last value.
name: naive
