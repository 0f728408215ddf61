import pytest

from tests.commands import fit_command, run, tiny_study


@pytest.mark.mpi
def test_a_message_with_accents_passes_the_launcher_whole(tmp_path):
    study = tiny_study(tmp_path, data={"path": "trials.csv", "rt": "Réaction"})
    message = run(fit_command(study, tmp_path / "fit.h5", ranks=2), status=2).stderr
    assert "Réaction" in message or r"R\xe9action" in message
    assert "Correct the name." in message
