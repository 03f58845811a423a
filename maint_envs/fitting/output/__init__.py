"""A fit's report as text, figures and a page."""
