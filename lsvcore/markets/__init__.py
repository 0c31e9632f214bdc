"""What a model is calibrated to."""
