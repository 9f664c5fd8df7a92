"""What a setting's value must be like, and the error when it is not."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

_T = TypeVar("_T")


class SettingsError(Exception):
    """The message names the setting and the fix."""

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting  # the one at fault, such as "watch.start", if it is one


@dataclass(frozen=True)
class Rule:
    expected: str
    accepts: Callable[[Any], bool]
    can_be_off: bool = False  # false in the file, None in the program
    is_secret: bool = False  # its value is never printed


def setting(default: _T, rule: Rule) -> _T:
    return field(default=default, metadata={"rule": rule})


def whole(lowest: int, highest: int, what: str = "a whole number", off: bool = False) -> Rule:
    return Rule(
        f"{what} from {lowest} to {highest}" + (", or false for none" if off else ""),
        lambda value: type(value) is int and lowest <= value <= highest,
        off,
    )


def one_of(*choices: str) -> Rule:
    return Rule("one of " + ", ".join(f'"{each}"' for each in choices), lambda v: v in choices)


def like(pattern: str, expected: str) -> Rule:
    return Rule(expected, lambda v: isinstance(v, str) and bool(re.fullmatch(pattern, v, re.A)))


def text_up_to(longest: int) -> Rule:
    return like(f"(?s).{{0,{longest}}}", f"text in quotes, of at most {longest} characters")


SWITCH = Rule("true or false, without quotes", lambda value: isinstance(value, bool))
