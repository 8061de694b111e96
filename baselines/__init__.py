"""The paper's algorithms and the other baselines, one method a file."""
