import gzip

import numpy as np
import pytest

from pi_appliance.motion._samples import Limb, Samples
from pi_appliance.recordings._columns import RecordingError
from pi_appliance.recordings._recording import open_recording

CLEAN = "time,x,y,z\n" + "".join(f"{row / 25},0.1,{row / 100},0.9\n" for row in range(50))


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "recording"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_recording(path) as recording:
            return recording, recording.play().take(np.inf)

    return read


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode()),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", ",note\n"),
        CLEAN.rstrip(),
    ],
    ids=range(12),
)
def test_the_way_a_file_was_saved_changes_nothing(read, content):
    recording, (samples,) = read(content)
    assert (recording.seconds, samples.rate_hz, recording.warnings) == (2, 25, [])
    assert samples.acc_g.tolist() == [[0.1, row / 100, 0.9] for row in range(50)]


def test_limbs_may_follow_one_another_and_times_count_from_the_first_sample(read):
    rows = [
        f"{limb},{1.7e9 + start_s + row / 50:.2f},0,0,1,5,6,7"
        for limb, start_s in (("right_ankle", 1), ("Left Wrist", 0))
        for row in range(40_000)
    ]
    recording, pieces = read("limb,time,z,y,x,gx,gy,gz\n" + "\n".join(rows))
    ankle = Samples.joined([each for each in pieces if each.limb is Limb.RIGHT_ANKLE])
    assert recording.limbs == (Limb.LEFT_WRIST, Limb.RIGHT_ANKLE)
    assert (len(ankle), ankle.time_s[1]) == (40_000, 1.02)
    assert (ankle.acc_g[0].tolist(), ankle.gyro_dps[-1].tolist()) == ([1, 0, 0], [5, 6, 7])


def test_a_cut_off_row_is_left_out_and_counted(read):
    recording, (samples,) = read(CLEAN + "2.0,0.1")
    assert len(samples) == 50
    assert recording.warnings == ["rows with a missing or absurd value were read as gaps: 1."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,x,y,z\n", "no samples"),
        ("a,b\n1,2\n", "must be time,x,y,z"),
        ("time,x,x,y,z\n", "two columns"),
        (CLEAN + "2.0,0.1,oops,0.9\n", "line 52: 'oops' is not a number"),
        (CLEAN + "1.0,0.1,0.1,0.9\n", "backwards at line 52"),
        (CLEAN + "1e12,0.1,0.1,0.9\n", "more than 60 days"),
        (CLEAN.replace(".", ","), "decimal point"),
        (CLEAN.replace(",0.9", ",9.8"), "not in g"),
        ("time,acc\n0,0.01\n0.04,0.02\n", "gravity"),
        ("time,acc\n0,1\n40,1\n80,1\n", "time in seconds"),
        ("time,limb,acc\n0,head,1\n", "'head' is not a limb"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (gzip.compress(b"time,acc\n" + b"0" * 20_000_000), "characters long"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, content, message):
    with pytest.raises(RecordingError, match=message):
        read(content)
