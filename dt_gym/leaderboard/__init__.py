"""Results ranked among the shipped ones, as tables and as a page."""
