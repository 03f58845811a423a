"""What is shown to a user, as far as it needs no model and no plotting library."""
