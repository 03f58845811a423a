"""Single and vector Gymnasium environments over any model."""
