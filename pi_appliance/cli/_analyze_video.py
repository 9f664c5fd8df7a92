"""The part of `analyze` for videos. A recording of motion pays for none of its imports."""

from pathlib import Path

from pi_appliance.cli._analyze_output import Output

_ENDINGS = (
    *(".mp4", ".m4v", ".mov", ".3gp", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".mpg"),
    *(".mpeg", ".flv", ".wmv", ".ogv", ".h264", ".264", ".h265", ".hevc", ".mjpeg", ".gif", ".y4m"),
)
_DAMAGED = "Part of the video is damaged or cut off, so movement may be missed or invented there."


def is_video(path: Path) -> bool:
    """By its name too, so that a broken video is not reported as a broken table."""
    if path.suffix.lower() in _ENDINGS:
        return True
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            start = file.read(12)
    except OSError:
        return False
    is_mp4, is_avi = start[:1] + start[4:8] == b"\0ftyp", start[:4] + start[8:] == b"RIFFAVI "
    return is_mp4 or is_avi or start.startswith(b"\x1a\x45\xdf\xa3")


def analyze_video(file: str, config_path: Path | None, output: Output) -> None:
    from pi_appliance.camera._bouts import movement_events
    from pi_appliance.camera._frames import FRAME_RATE_HZ, Video, VideoError, file_input
    from pi_appliance.camera._signal import measure
    from pi_appliance.config._camera import CameraSettings
    from pi_appliance.store._settings_file import load_settings

    settings = load_settings(config_path).settings.camera if config_path else CameraSettings()
    try:
        video = Video(file_input(Path(file)))
        events = movement_events(measure(video.frames(), settings.area), settings.threshold_px)
    except VideoError as error:
        output.error(file, error)
    else:
        warnings = [_DAMAGED] if video.was_damaged else []
        output.video(file, video.frame_count / FRAME_RATE_HZ, events, warnings)
