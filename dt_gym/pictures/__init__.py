"""Everything that is drawn with Matplotlib from the model, a sweep or a trace."""
