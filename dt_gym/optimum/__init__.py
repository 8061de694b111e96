"""The lower bound, and the linear programmes that it shares with the planners. Start at `bound`."""
