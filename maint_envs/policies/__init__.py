"""Policies that fit any model, and the record of which policies are this package's own."""
