"""A model's parameters: how what a user writes is checked and turned into arrays and distributions."""
