"""What a method is, how it is loaded, and playing one episode of it. Read player.py first."""
