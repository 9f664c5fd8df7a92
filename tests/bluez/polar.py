"""A fake Polar Verity Sense or OH1."""

import struct

import numpy as np

from tests.bluez.sensors import BATTERY, HEART_RATE, FakeSensor, int16

ACC, GYRO, SDK_MODE = 2, 5, 9


def delta_encode(rows, block=10):
    """The first row whole, then blocks of differences, each as narrow as it can be."""
    packed = struct.pack("<3h", *rows[0])
    differences = np.diff(rows, axis=0)
    for start in range(0, len(differences), block):
        values = [int(value) for value in differences[start : start + block].flat]
        bits = 1 + max(abs(value).bit_length() for value in values)
        number = sum((value % 2**bits) << (bits * place) for place, value in enumerate(values))
        packed += bytes([bits, len(values) // 3])
        packed += number.to_bytes(-(-bits * len(values) // 8), "little")
    return packed


class FakePolar(FakeSensor):
    protocol = "polar"
    service, control_uuid, motion_uuid = (
        f"fb005c8{digit}-02e7-f387-1cad-8acd2d8df0c8" for digit in "012"
    )
    per_packet = 36

    def __init__(self, address, model="Sense", factor=None):
        super().__init__(address)
        self.name = f"Polar {model} 0A1B2C3D"
        self.characteristics = {
            self.control_uuid: "read write indicate",
            self.motion_uuid: "notify",
            BATTERY: "read",
            HEART_RATE: "notify",
        }
        self.on_charger = False
        self.measuring = set()  # this outlives a connection
        self.range_g = None
        self._verity, self._factor = model == "Sense", factor

    @property
    def streaming(self):
        return super().streaming and ACC in self.measuring

    def on_read(self, uuid):
        if uuid == self.control_uuid:
            return b"\x0f\x6e\x02" if self._verity else b"\x0f\x0e\x00"
        return super().on_read(uuid)

    def on_write(self, uuid, data):
        opcode, kind = data[:2]
        status, parameters = self._obey(opcode, kind, data[2:])
        header = bytes([0xF0, opcode, kind, status])
        # Long answers come in two parts.
        parts = [b"\1" + parameters[:16]] if parameters[16:] else []
        parts.append(b"\0" + (parameters[16:] or parameters))
        return [(self.control_uuid, header + part) for part in parts]

    def _offer(self, kind, sdk_mode):
        if not self._verity:
            return {0: [50], 1: [16], 2: [8]}
        ranges = [2, 4, 8, 16] if kind == ACC else [250, 500, 1000, 2000]
        if sdk_mode:
            return {0: [26, 52, 104, 208, 416], 1: [16], 2: ranges, 4: [3]}
        return {0: [52], 1: [16], 2: [8 if kind == ACC else 2000], 4: [3]}

    def _obey(self, opcode, kind, settings):
        if opcode in (1, 4):
            return 0, b"".join(
                struct.pack(
                    f"<BB{len(values)}{'B' if key == 4 else 'H'}", key, len(values), *values
                )
                for key, values in self._offer(kind, opcode == 4).items()
            )
        if (kind in self.measuring) == (opcode == 2):
            return 6, b""
        if opcode == 3:
            self.measuring.remove(kind)
            return 0, b""
        if self.on_charger:
            return 13, b""
        if kind == SDK_MODE:
            status = 12 if self.measuring else 0
            self.measuring |= set() if status else {kind}
            return status, b""
        return self._start(kind, settings)

    def _start(self, kind, settings):
        chosen = {}
        while settings:
            end = 3 if settings[0] == 4 else 4
            chosen[settings[0]], settings = (
                int.from_bytes(settings[2:end], "little"),
                settings[end:],
            )
        offer = self._offer(kind, SDK_MODE in self.measuring)
        if chosen.keys() != offer.keys() or any(chosen[key] not in offer[key] for key in offer):
            return 5, b""
        self.measuring.add(kind)
        if kind == ACC:
            self.rate_hz, self.range_g = chosen[0], chosen[2]
        factor = self._factor if kind == ACC else 0.07
        return 0, struct.pack("<BBf", 5, 1, factor) if factor else b""

    def encode(self, times_s, acc_g, gyro_dps):
        def frame(kind, layout, payload):
            stamp_ns = 599_616_000 * 10**9 + round(times_s[-1] * self.speed * 1e9)
            return struct.pack("<BQB", kind, stamp_ns, layout) + payload

        def deltas(values):
            return delta_encode(np.clip(np.round(values), -32768, 32767).astype(int))

        if not self._verity:
            return [frame(ACC, 1, int16(acc_g * 1000))]
        layout, scale = (0x80, self._factor) if self._factor else (0x81, 0.001)
        frames = [frame(ACC, layout, deltas(acc_g / scale))]
        if GYRO in self.measuring:
            frames.append(frame(GYRO, 0x80, deltas(gyro_dps / 0.07)))
        return frames
