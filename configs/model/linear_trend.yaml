# A least-squares line on time for each unit.
name: linear_trend
