"""The learning algorithms: one file each, with its hyperparameters at the top."""
