"""What a compiled step function is, and how it draws random numbers."""
