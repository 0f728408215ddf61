import shutil
from pathlib import Path

import h5py

from hlba_hpc.results.storage.hdf5 import load_result, stored_fingerprint


def test_a_fit_that_the_user_has_open_in_h5py_still_loads(tmp_path):
    path = Path(shutil.copy(Path(__file__).parent / "formats/1.h5", tmp_path))
    fingerprint = stored_fingerprint(path)
    with h5py.File(path, "r") as file:
        assert load_result(path).fingerprint == stored_fingerprint(path) == fingerprint
        assert file.attrs["format_version"] == 1
