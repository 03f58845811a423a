"""The steps that all the environments of this process have taken, by which a benchmark measures any agent's budget."""


class StepCount:
    def __init__(self) -> None:
        self.steps = 0


ALL_ENVIRONMENTS = StepCount()
