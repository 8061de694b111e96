"""The problem itself: settings, instances, plans and the checker. NumPy only, no Gymnasium."""
