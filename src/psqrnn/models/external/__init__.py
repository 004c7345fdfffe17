"""Wrap standard models from other packages ("peers") for comparison. Each needs an optional extra."""
