"""Templates and static files, held in memory so that the status loads when the disk hangs."""

import mimetypes
from pathlib import Path

from flask import Flask, Response, abort, request
from flask.typing import ResponseReturnValue
from jinja2 import DictLoader

_HERE = Path(__file__).parent


def add_assets(app: Flask) -> None:
    templates = {name: data.decode() for name, data in _read(_HERE / "templates").items()}
    app.jinja_env.loader = DictLoader(templates)
    files = _read(_HERE / "static")
    types = {name: mimetypes.guess_type(name)[0] for name in files}

    @app.get("/static/<path:filename>")
    def static(filename: str) -> ResponseReturnValue:
        if filename not in files:
            abort(404)
        response = Response(files[filename], mimetype=types[filename] or "text/plain")
        response.cache_control.no_cache = True
        response.add_etag()
        return response.make_conditional(request, True, len(files[filename]))


def _read(folder: Path) -> dict[str, bytes]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
