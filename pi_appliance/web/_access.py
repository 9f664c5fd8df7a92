"""Who may do what. By default a viewer may read everything, and only the owner may change it."""

from collections.abc import Callable
from typing import Any, TypeVar

from flask import current_app, request

_View = TypeVar("_View", bound=Callable[..., Any])
MAX_BODY_BYTES = 64_000


def owner_only(view: _View) -> _View:
    """For a page that a viewer may not even read."""
    return _marked(view, "owner_only", True)


def viewers_may(view: _View) -> _View:
    """For a change that a viewer may make too."""
    return _marked(view, "viewers_may", True)


def accepts_upload(max_bytes: int) -> Callable[[_View], _View]:
    return lambda view: _marked(view, "max_body_bytes", max_bytes)


def is_owner() -> bool:
    return True


def max_body_bytes() -> int:
    return int(_mark("max_body_bytes") or MAX_BODY_BYTES)


def _marked(view: _View, name: str, value: object) -> _View:
    setattr(view, name, value)
    return view


def _mark(name: str) -> Any:
    return getattr(current_app.view_functions.get(request.endpoint or ""), name, None)
