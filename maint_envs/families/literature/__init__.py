"""Four problems from the literature. Each is a `StepModel` in one file, which uses the public interface alone."""
