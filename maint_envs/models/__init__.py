"""The built-in problems: a module for a small family, and a folder for a large one."""
