import contextlib
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.results.analysis.posterior import pool_results
from hlba_hpc.results.storage.hdf5 import (
    FORMAT_VERSION,
    load_result,
    save_result,
    stored_fingerprint,
    stored_preset,
)
from tests.commands import assert_same
from tests.made_up import frame_of, result_of, task_of

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copy(FORMATS / "1.h5", tmp_path))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_file_of_each_format_opens(version):
    """Each was written by the release that brought its format, and must never be written again."""
    with h5py.File(FORMATS / f"{version}.h5") as file:
        assert file.attrs["format_version"] == version
        means = file["outcome/draws/coefficients"][()]
    result = load_result(FORMATS / f"{version}.h5")
    assert (result.model, result.sampler) == ("threshold", "smc")
    assert result.design.parameters[:2] == ("b[accuracy]", "b[speed]")
    assert result.design.trials.fingerprint() == result.data_hash
    assert np.isfinite(result.outcome.evidence["smc"].value)
    np.testing.assert_array_equal(result.outcome.draws.coefficients, means)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_no_dataset_of_any_format_is_lost_in_reading(version, tmp_path):
    save_result(load_result(FORMATS / f"{version}.h5"), tmp_path / "copy.h5")
    with h5py.File(FORMATS / f"{version}.h5") as file, h5py.File(tmp_path / "copy.h5") as copy:
        names = []
        file.visit(names.append)
        datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
        assert len(datasets) > 100
        # Formats 1 and 2 also hold an ESS and R-hat, which are computed from the draws instead.
        derived = [name for name in datasets if re.fullmatch("outcome/mixing/(covariance_)?(ess|rhat)", name)]
        assert len(derived) == (4 if version < 3 else 0)
        for name in set(datasets) - set(derived):
            np.testing.assert_array_equal(copy[name][()], file[name][()], err_msg=name)


@pytest.mark.parametrize(
    ("version", "preset", "fingerprint", "numbers"),
    [
        (1, "paper", "095167d6641a666e", (16.260656, 0.567179, -2.063218)),
        (2, "paper", "0130c6991599ff11", (11.354980, 0.519084, -2.063218)),
        (3, "default", "c72e4dd5912bcd6a", (29.022160, 0.463103, 0)),
    ],
)
def test_a_stored_fit_keeps_the_numbers_that_its_release_reported(version, preset, fingerprint, numbers):
    """They are the log evidence, its standard error, and the log prior mass that the evidence includes."""
    result = load_result(FORMATS / f"{version}.h5")
    assert result.design.preset == stored_preset(FORMATS / f"{version}.h5") == preset
    assert result.design.fingerprint().startswith(fingerprint)
    fit = pool_results([("fit", result)])
    assert fit.evidence.estimate == pytest.approx(numbers[0], abs=1e-6)
    assert (fit.evidence.se, fit.included_mass.log_left) == pytest.approx(numbers[1:], abs=1e-3)


@pytest.mark.parametrize("version", [1, 2])
def test_a_fit_from_before_format_3_has_the_papers_prior_and_likelihood(version):
    design = load_result(FORMATS / f"{version}.h5").design
    prior = design.group.prior
    assert prior.means.names == design.parameters
    np.testing.assert_array_equal(prior.means.basis * prior.means.width, np.eye(len(design.parameters)))
    assert (set(prior.centre), set(prior.dof), set(prior.spreads.width)) == ({0}, {np.inf}, {1})
    assert (design.trials.window, design.contaminant_window) == (None, None)


def test_format_3_holds_terms_a_between_effect_and_a_window():
    design = load_result(FORMATS / "3.h5").design
    group, prior, trials = design.group, design.group.prior, design.trials
    assert prior.spreads.names == ("b", "b~condition", "A", "v[correct]", "v[error]", "t0")
    assert prior.means.names == (*prior.spreads.names, "t0~group")
    assert [name for name in prior.means.effects if name] == ["b~condition", "t0~group"]
    assert prior.dof.tolist() == [np.inf, 3, np.inf, np.inf, np.inf, np.inf, 3]
    np.testing.assert_allclose(prior.means.basis[:2, :2], [[1, 0.5], [1, -0.5]])
    assert (group.names[-1], group.predictors[:, -1].tolist()) == ("t0:young-old", [0, 0, 1, 1])
    low, high = trials.window.T
    assert (trials.window_from_rts, set(low), len(set(high))) == (True, {0.25}, len(trials.subjects))
    assert ((low <= trials.rt) & (trials.rt <= high)).all()
    assert design.contaminant_window == (0.25, trials.rt.max())


def test_a_result_comes_back_as_it_was_saved(stored, tmp_path):
    result, copy = load_result(stored), tmp_path / "new" / "copy.h5"
    save_result(result, copy)
    assert_same(load_result(copy), result, skip=())
    assert stored_fingerprint(copy) == result.fingerprint
    assert list(copy.parent.iterdir()) == [copy]


@pytest.mark.parametrize(("version", "particles"), [(1, 22), (2, 16)])
def test_smc_draws_that_were_stored_by_snapshot_are_read_by_particle(version, particles, tmp_path):
    path = shutil.copy(FORMATS / f"{version}.h5", tmp_path)
    with h5py.File(path, "a") as file:
        draws = file["outcome/draws"]
        for name, first in [(name, draws[name][()]) for name in draws]:
            del draws[name]
            draws[name] = np.concatenate([first, first + 1, first + 2], axis=1)
    first, read = (load_result(own).outcome.draws for own in (FORMATS / f"{version}.h5", path))
    assert read.alpha.shape[1] == 3 * particles
    for name, values in vars(read).items():
        for snapshot in range(3):
            np.testing.assert_array_equal(values[:, snapshot::3], getattr(first, name) + snapshot)


def test_a_newer_format_asks_for_an_upgrade(stored):
    with h5py.File(stored, "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match=r"1\.h5: a newer hlba-hpc .* Upgrade"):
        load_result(stored)


def test_other_files_are_named_as_such(tmp_path):
    (tmp_path / "table.h5").write_text("rt,response\n")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = 1
    for name, message in {
        "table": "isn't an hlba result",
        "other": "isn't an hlba",
        "no": "can't be read",
    }.items():
        with pytest.raises(InputError, match=message):
            load_result(tmp_path / f"{name}.h5")


def test_a_file_cut_anywhere_is_refused(stored):
    whole = stored.read_bytes()
    for length in [0, 4, 8, *np.linspace(20, len(whole) - 1, 20).astype(int)]:
        stored.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut short"):
            load_result(stored)
        assert stored_fingerprint(stored) is None


def test_a_changed_byte_never_gives_another_number(stored):
    whole, truth, refused = stored.read_bytes(), load_result(stored), 0
    for place in np.random.default_rng(1).integers(len(whole), size=60):
        stored.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        refused += 1
        with contextlib.suppress(InputError):
            assert_same(load_result(stored), truth, skip=())  # the byte was padding
            refused -= 1
    assert refused > 20


def test_format_2_holds_the_reverse_check_and_the_precision():
    old, new = (load_result(FORMATS / f"{version}.h5") for version in (1, 2))
    assert (old.precision, new.precision) == (None, 0.2)
    assert {"reverse", "bidirectional"} <= set(new.outcome.evidence) - set(old.outcome.evidence)


@pytest.mark.parametrize("is_sealed", [True, False])
def test_zeros_in_an_arrays_index_are_never_read_as_draws(tmp_path, is_sealed):
    """HDF5 has no checksum there. Earlier formats have no seal, and nor has a file that h5py has changed."""
    path = tmp_path / "fit.h5"
    save_result(result_of(task_of(frame_of(subjects=8), {}), draws=1500), path)
    if not is_sealed:
        with h5py.File(path, "a") as file:
            file.attrs["note"] = 1
    whole = path.read_bytes()
    assert (b"hlba-hpc sha256" in whole) == is_sealed
    assert stored_fingerprint(path) == load_result(path).fingerprint
    places = [found.start() + step for found in re.finditer(b"TREE", whole) for step in (8, 100)]
    assert places
    for place in places:
        path.write_bytes(whole[:place] + bytes(8192) + whole[place + 8192 :])
        with pytest.raises(InputError, match="damaged"):
            load_result(path)
        assert stored_fingerprint(path) is None
