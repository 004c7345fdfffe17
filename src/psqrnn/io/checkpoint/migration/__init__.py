"""Upgrade a saved model from an earlier format version."""
