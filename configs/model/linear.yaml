# Each unit's regression on the drivers in dataset.linear. Unknown future values follow the mean yearly change.
name: linear
