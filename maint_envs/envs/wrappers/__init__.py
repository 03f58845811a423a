"""A user's wrappers: what each does, and the one way in which they are seen, copied, stored or refused."""
