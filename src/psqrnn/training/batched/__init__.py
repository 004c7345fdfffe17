"""Quantile networks in the solver's form, in which one tensor holds a batch of independent networks.

A batch may hold random restarts, grid points, bootstrap samples or separate series. The first axis of every
parameter runs over the networks, and the last axis of the data runs over the rows.
"""
