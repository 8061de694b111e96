"""Drawings of the model and of scores."""
