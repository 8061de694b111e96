"""A model of the user's own: naming and making it, its episodes, its checks and its problem."""
