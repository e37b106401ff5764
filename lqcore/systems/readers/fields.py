"""The fields of a system file."""

from lqcore import checks

REQUIRED = ("A", "B", "Q", "R")
OPTIONAL = ("name", "noise_std", "initial_gain")
BY_LOWER_CASE = {field.lower(): field for field in REQUIRED + OPTIONAL}


def canonical(key: str) -> str:
    if (field := BY_LOWER_CASE.get(key.strip().lower())) is None:
        raise checks.unknown("field", key[:60], REQUIRED + OPTIONAL)
    return field
