"""Where the results of `analyze` go: the terminal, a report, and a converted recording."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pi_appliance.cli._analyze_text import as_json, as_lines
from pi_appliance.detect._events import Event
from pi_appliance.recordings._recording import Recording
from pi_appliance.recordings._write import ExportError
from pi_appliance.study._export import export
from pi_appliance.study._findings import Findings

if TYPE_CHECKING:
    from pi_appliance.study._report_html import Report

_Command = TypeVar("_Command", bound=Callable[..., Any])
_ENDINGS = (".edf", ".csv", ".csv.gz")


def output_options(command: _Command) -> _Command:
    for name, text in (
        ("export", "Also write the one recording as .edf (with its events), .csv or .csv.gz."),
        ("report", "Also write one self-contained HTML page with the plots."),
    ):
        kind = click.Path(dir_okay=False, readable=False, path_type=Path)
        option = click.option(f"--{name}", f"{name}_path", type=kind, metavar="FILE", help=text)
        command = option(command)
    return command


class Output:
    """Give it each file's result in turn, then call finish."""

    def __init__(
        self, files: Sequence[str], as_json: bool, report: Path | None, export: Path | None
    ) -> None:
        self._as_json, self._report_path, self._export_path = as_json, report, export
        self._failed = False
        self._has_exported = False
        self._report: Report | None = None
        if export is not None:
            _check(export, "--export", _ENDINGS, files)
        if report is not None:
            _check(report, "--report", None, files)
            from pi_appliance.study import _report_html  # its templates take time to load

            self._report = _report_html.Report()

    def error(self, file: str, error: Exception) -> None:
        self._failed = True
        click.echo(f"{click.format_filename(file)}: {error}", err=True)
        if self._as_json:
            click.echo(json.dumps({"file": file, "error": str(error)}))
        if self._report is not None:
            self._report.add_error(click.format_filename(file), str(error))

    def motion(self, file: str, recording: Recording, events: Sequence[Event]) -> None:
        """While the recording is open."""
        self._show(Findings.of_motion(file, recording, events), recording)
        if (path := self._export_path) is not None:
            if self._has_exported:
                raise click.UsageError(f"--export takes one recording. {path} holds the first.")
            with _replacing(path) as draft:
                ending = next(each for each in _ENDINGS if path.name.lower().endswith(each))
                export(draft, ending, recording, events)
            self._has_exported = True

    def video(
        self, file: str, seconds: float, events: Sequence[Event], warnings: Sequence[str] = ()
    ) -> None:
        self._show(Findings.of_video(file, seconds, events, warnings), None)

    def finish(self) -> None:
        if self._report is not None and self._report_path is not None:
            with _replacing(self._report_path) as draft:
                draft.write_text(self._report.html(), "utf-8", "replace")
        if self._export_path is not None and not self._has_exported:
            raise click.ClickException(f"{self._export_path} was not written: no motion was read.")
        if self._failed:
            raise SystemExit(1)

    def _show(self, found: Findings, recording: Recording | None) -> None:
        shown = click.format_filename(found.name)
        for warning in found.warnings:
            click.echo(f"{shown}: {warning}", err=True)
        if self._as_json:
            click.echo(json.dumps(as_json(found)))
        else:
            click.echo("\n".join(as_lines(found, shown)))
        if self._report is not None:
            self._report.add(found, recording)


def _check(path: Path, option: str, endings: tuple[str, ...] | None, files: Sequence[str]) -> None:
    """Before the work begins. `--report a.csv b.csv` must not cost anyone a.csv."""
    name, exists = path.name.lower(), os.path.isfile(path)  # noqa: PTH113, as it never raises
    if endings is not None and not name.endswith(endings):
        problem = f"The name must end in {' or '.join(endings)}."
    elif exists and endings is not None:
        problem = f"{path} exists. Remove it, or choose another name."
    elif exists and (not name.endswith((".html", ".htm")) or str(path) in files):
        problem = f"{path} exists and is no report. Choose a name that ends in .html."
    elif not os.path.isdir(path.parent):  # noqa: PTH112
        problem = f"There is no folder {path.parent}. Make it first."
    else:
        return
    raise click.BadParameter(problem, param_hint=option)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """The file appears whole or not at all. A pipe or a device is written as it is."""
    try:
        if path.exists() and not path.is_file():
            yield path
            return
        path = path.resolve()
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            yield (draft := Path(folder, path.name))
            draft.replace(path)
    except OSError as error:
        raise click.ClickException(
            f"{path} was not written: {error.strerror}. Check the folder's permissions and room."
        ) from None
    except ExportError as error:
        raise click.ClickException(f"{path} was not written: {error}") from None
