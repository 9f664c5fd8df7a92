import numpy as np
import pytest

from pi_appliance.store._schema import MIGRATIONS, open_for_writing
from pi_appliance.store._waveforms import pack, unpack
from tests.rig import query


def test_a_migration_runs_once_keeps_the_rows_and_is_all_or_nothing(tmp_path):
    def add_table(db):
        db.create_table("later", {"note": str})

    def fail_halfway(db):
        add_table(db)
        raise OSError("power cut")

    path = tmp_path / "events.db"
    db = open_for_writing(path)
    db.execute("INSERT INTO events (uid) VALUES ('kept')")
    db.conn.close()
    with pytest.raises(OSError, match="power cut"):
        open_for_writing(path, [*MIGRATIONS, fail_halfway])
    assert query(path, "PRAGMA user_version") == [{"user_version": len(MIGRATIONS)}]
    for _ in range(2):
        open_for_writing(path, [*MIGRATIONS, add_table]).conn.close()
    assert query(path, "SELECT uid FROM events LEFT JOIN later") == [{"uid": "kept"}]


def test_motion_comes_back_to_the_milligravity_with_its_gaps():
    motion = np.random.default_rng(0).uniform(-30, 30, (500, 7)).astype(np.float32)
    motion[100:200] = motion[:, 5] = np.nan
    unpacked = unpack(pack(motion))
    np.testing.assert_allclose(unpacked[:, :4], motion[:, :4], atol=0.00051)
    np.testing.assert_allclose(unpacked[:, 4:], motion[:, 4:], atol=0.051)
