"""A model of the user's own: its class and settings, its episodes, its checks and its problem."""
