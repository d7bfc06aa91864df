"""Defaults that can be told from the same value when the user gives it."""


class Default:
    """Marks a value that the user has not given."""


class DefaultFloat(Default, float):
    pass


class DefaultInt(Default, int):
    pass


class DefaultText(Default, str): ...


def is_given(value: object) -> bool:
    return not isinstance(value, Default)
