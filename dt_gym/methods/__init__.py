"""Finding a method by name or object, and running it on an instance."""
