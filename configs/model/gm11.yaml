# The grey model GM(1,1): an exponential curve through each unit's cumulative sums.
name: gm11
