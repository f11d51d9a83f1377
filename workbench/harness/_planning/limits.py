"""The most that one run takes on. Past these, memory would end it after hours of work."""

MOST_SOLVES = 2_000_000
MOST_JOBS = 256


def check_solves(count: int, noun: str = "solves") -> None:
    if count > MOST_SOLVES:
        raise ValueError(
            f"that is {count:,} {noun}, over the limit of {MOST_SOLVES:,}; ask for fewer trials, "
            "or split the work by scenario or seed."
        )


def check_jobs(count: int) -> None:
    if count > MOST_JOBS:
        raise ValueError(
            f"jobs is {count:,}, over the limit of {MOST_JOBS}; give at most one for each core, "
            "or use a scheduler."
        )
