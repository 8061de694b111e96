"""Figures of episodes, plans, sweeps and learning curves, and the plots of the leaderboard."""
