"""The neural networks that the learners train. Each can be played with NumPy alone."""
