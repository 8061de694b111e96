"""Everything that is drawn with Matplotlib from the model, a trace or scores."""
