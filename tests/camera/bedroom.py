"""A rendered bedroom, whose every movement is known."""

import subprocess
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

WIDTH, HEIGHT, RATE_HZ = 320, 240, 10
CORNERS = np.float32([(0, 0), (WIDTH, 0), (WIDTH, HEIGHT), (0, HEIGHT)])
# Where the corners of the view from above end up.
VIEWS = {
    "foot of the bed": [(90, 50), (230, 50), (350, 240), (-30, 240)],
    "side": [(20, 230), (70, 60), (260, 60), (310, 230)],
    "far": [(100, 70), (220, 70), (220, 160), (100, 160)],
}
ARM_AREA, EMPTY_AREA = (30, 20, 75, 80), (0, 0, 25, 100)


@cache
def texture(seed, grain_px=3.0):
    noise = np.random.default_rng(seed).standard_normal((HEIGHT, WIDTH), np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), grain_px)
    return smooth / smooth.std()


def shifted(image, right_px, down_px):
    matrix = np.float32([[1, 0, right_px], [0, 1, down_px]])
    return cv2.warpAffine(
        image, matrix, (WIDTH, HEIGHT), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )


def grey(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


@dataclass(frozen=True)
class Bedroom:
    """A plain wall, a patterned quilt that breathes, and an arm that shakes at 2 Hz."""

    seconds: float = 10
    moves_s: tuple = ()  # (start, end) of each bout
    swing_px: float = 4.0
    light: float = 1.0
    noise: float = 2.0  # grey levels
    view: str | None = None
    lamp_s: tuple | None = None  # when it begins to glow, and when it is fully on
    dark_s: float | None = None  # the light goes out, and the camera turns up its gain

    def frames(self):
        random = np.random.default_rng(0)
        for number in range(round(self.seconds * RATE_HZ)):
            time_s = number / RATE_HZ
            image, noise = self._lit(self._scene(time_s), time_s), self.noise
            if self.dark_s is not None and time_s >= self.dark_s:
                image, noise = image * 0.4, noise * 4
            yield grey(image + noise * random.standard_normal(image.shape, np.float32))

    def write(self, path, *options):
        return encode(self.frames(), path, *options)

    def _scene(self, time_s):
        image = 110 + 1.5 * texture(1)
        quilt = shifted(texture(2), 0, 0.3 * np.sin(2 * np.pi * time_s / 4))
        image[30:220, 90:250] = 150 + 22 * quilt[30:220, 90:250]
        moves = any(start_s <= time_s < end_s for start_s, end_s in self.moves_s)
        swing_px = self.swing_px * np.sin(4 * np.pi * time_s) if moves else 0
        arm = np.zeros_like(image)
        cv2.ellipse(arm, (170, 120), (12, 40), 20, 0, 360, 1, -1)
        arm = shifted(arm, swing_px, 0)
        image += arm * (90 + 10 * shifted(texture(3), swing_px, 0) - image)
        if self.view is not None:
            matrix = cv2.getPerspectiveTransform(CORNERS, np.float32(VIEWS[self.view]))
            image = cv2.warpPerspective(image, matrix, (WIDTH, HEIGHT), borderValue=100)
        return image * self.light

    def _lit(self, image, time_s):
        if self.lamp_s is None:
            return image
        y, x = np.indices(image.shape, np.float32)
        glow = np.exp(-((x - 280) ** 2 + (y - 40) ** 2) / (2 * 130**2))
        glow[150:, :140] *= 0.5  # a shadow
        return image * (1 + 3 * glow * float(np.interp(time_s, self.lamp_s, (0, 1))))


def encode(frames, path, *options):
    """H.264 of fair quality, unless the options say otherwise."""
    raw = f"-f rawvideo -pix_fmt gray -s {WIDTH}x{HEIGHT} -r {RATE_HZ} -i -".split()
    h264 = ["-c:v", "libx264", "-preset", "veryfast", "-pix_fmt", "yuv420p", "-threads", "1"]
    command = ["ffmpeg", "-v", "error", "-y", *raw, *h264, *options, f"file:{path}"]
    subprocess.run(command, input=b"".join(frame.tobytes() for frame in frames), check=True)
    return path
