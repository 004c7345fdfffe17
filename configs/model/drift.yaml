# A random walk with drift: each unit continues at its mean yearly change.
name: drift
