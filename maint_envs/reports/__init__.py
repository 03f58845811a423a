"""Statistics, figures and the page, from stored results."""
