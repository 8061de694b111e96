"""The Gymnasium and PettingZoo environments, all on one compiled kernel."""
