# Each unit's regression on the drivers in dataset.linear. Unknown ones go on at their mean yearly change.
name: linear
