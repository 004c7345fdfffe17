_target_: damped.Damped
years: 5
damping: 0.9
