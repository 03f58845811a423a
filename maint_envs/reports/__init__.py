"""Experiments, their stored results, and the tables, figures and pages made from them."""
