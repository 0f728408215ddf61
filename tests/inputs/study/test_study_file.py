import dataclasses

import pytest
import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.schema.settings import PRESETS, SmcSettings
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from tests.studies import rich_table, write_study

ONE = "models:\n  one: {b: ~ 1}\n"


def test_scalars_keep_their_text():
    given, _ = parse_yaml("a: [007, no, NA, null, 1.10, 1e3, 12:30]\n007: ~ 1\nnull: ~\nb: null\n", "s")
    levels = ["007", "no", "NA", "null", "1.10", "1e3", "12:30"]
    assert given == {"a": levels, "007": "~ 1", "null": None, "b": None}


def test_odd_names_reach_the_parameters(tmp_path):
    table = rich_table().replace({"accuracy": "007", "neutral": "no", "speed": "NA"})
    text = "models:\n  007: {b: {formula: ~ 0 + condition, increasing: [NA, no, 007]}}\n  no:\n"
    study = load_study(write_study(tmp_path, text, table))
    assert list(study.spec.models) == ["007", "no"]
    assert study.design("007").parameters[:3] == ("b[NA]", "b[no-NA]", "b[007-no]")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_is_read_as_windows_editors_save_it(tmp_path, encoding):
    text = "models:\n  m: {b: {formula: ~ 0 + condition, increasing: [speed, neutral, précis]}}\n"
    path = write_study(tmp_path, text, rich_table().replace({"accuracy": "précis"}))
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    assert "b[précis-neutral]" in load_study(path).design("m").parameters


def test_models_share_keys_through_an_alias(tmp_path):
    text = "models:\n  a: &a {b: ~ 0 + condition, t0: 0.1}\n  b: {<<: *a, b: ~ 1}\n"
    assert load_study(write_study(tmp_path, text)).design("b").parameters == (
        "b",
        "A",
        "v[correct]",
        "v[error]",
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ONE + "replicats: 2", "line 4, replicats: unknown key.*mean 'replicates'"),
        (ONE + "smc:\n  partcles: 5", "line 5, smc.partcles: .*mean 'particles'"),
        (ONE + "cluster: {rank: 2}", "line 4, cluster.rank: .*mean 'ranks'"),
        ("data: {path: trials.csv, subjct: id}\n" + ONE, "line 1, data.subjct: .*mean 'subject'"),
        ("data: {path: x, recode: {a: {colum: b}}}\n" + ONE, "data.recode.a.colum: .*mean 'column'"),
        ("models:\n  m:\n    covarience: full", "line 4, models.m.covarience: .*mean 'covariance'"),
        ("models:\n  m: {v: {formula: ~ 1, lnk: log}}", "models.m.v.lnk: .*mean 'link'"),
        ("models:\n  m: {priors: {v: {men: 1}}}", "models.m.priors.v.men: .*mean 'mean'"),
        ("models:\n  m: {between: {formula: ~ group, codng: effect}}", "models.m.between.codng: .*'coding'"),
        ("model:\n  m: {}", "line 2, model: .*mean 'models'"),
        ("seed: 1", "'models' is missing"),
        ("data: {rt: rt}\n" + ONE, "line 1, data: .*'path' is missing"),
        ("models:\n  b: ~ 0 + condition", "a model has a name"),
        ("models:\n  m: {b ~ condition}", "line 3, .*its parameter and a colon"),
        ("models:\n  m: {threshold: ~ 1}", "unknown key 'threshold'.*b is the threshold"),
        ("models:\n  m: {b:~ 1}", "a space after its colon"),
        ("models:\n  m: {contaminant: 0.1}\ncontaminant_window: [100, 3000]", "no RT is in the window"),
        ("models: {}", "line 2, models: give 1 to"),
        ("models:\n  m:\n    b: ~ 0 +", "line 4, models.m.b: cannot read the formula"),
        ("models:\n  m:\n    b: condition", "line 4, models.m.b: give a formula"),
        ("models:\n  m:\n    b: ~", "models.m.b: give a formula.*empty"),
        ("models:\n  m:\n    b: ~ 0 + conditon", "line 4, models.m.b: .*conditon.*Did you mean .condition"),
        ("models:\n  m: {b: ~ 1, B: ~ 1}", "b or B"),
        ("models:\n  m: {covariance: diag}", "mean 'diagonal'"),
        ("models:\n  m: {fixed: {sv[error]: 1}}", "line 3: .*in quotes"),
        ("models:\n\tm: {}", "line 3: .*not tabs"),
        (ONE + "  one: {b: 2}", "line 4, models.one: this key is also on line 3"),
        (ONE + "seed: -1", "line 4, seed: .*greater than or equal to 0"),
        (ONE + "seed: 1.5", "whole number"),
        (ONE + "samplers: [smc, pmgw]", "samplers: .*mean 'pmwg'"),
        (ONE + "samplers: [smc, smc]", "each once"),
        (ONE + "smc: {ess: 1}", "smc.ess: .*less than or equal to 0.999"),
        (ONE + "smc: {ess: 0.9999999999999999}", "smc.ess: .*less than or equal to 0.999"),
        (ONE + "pmwg: {mixture: 1e-300}", "pmwg.mixture: .*greater than or equal to 0.001"),
        (ONE + "precision: 1e-300", "line 4, precision: .*greater than or equal to 0.000001"),
        (ONE + f"cluster: {{minutes: {10**400}}}", "cluster.minutes: .*less than"),
        (ONE + f"cluster: {{memory_mb: {10**400}}}", "cluster.memory_mb: .*less than"),
        (ONE + "contaminant_window: [0, 5e-324]", "earliest and the latest"),
        ("data: {path: trials.csv, rt_outliers: {sd: 1e300}}\n" + ONE, "rt_outliers.sd: .*less than"),
        (ONE + "hypotheses: {h: {model: one, test: A/10 = 1e308}}", "come to over"),
        (ONE + "hypotheses: {h: {model: one, test: A/1e-300 = 1}}", "come to over"),
        (ONE + "smc: {ess: nan}", "smc.ess"),
        (ONE + "smc: {preset: papr}", "smc.preset: .*mean 'paper'"),
        (ONE + "contaminant_window: [3, 1]", "earliest and the latest"),
        (ONE + "__use_yte__: true", "unknown key"),
        (ONE + "---\nseed: 2", "line 4: this isn't valid YAML"),
        (ONE + "seed: 2024-13-45", "line 4: .*in quotes"),
        (ONE + "seed: &a [*a]", "contains itself"),
        (ONE + "seed: " + "[" * 5000, "nested"),
    ],
)
def test_a_mistake_is_placed_and_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as caught:
        load_study(write_study(tmp_path, text))
    assert "study.yaml" in str(caught.value)


def test_an_alias_bomb_is_refused():
    lines = ["a0: &a0 x"] + [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="Remove aliases"):
        parse_yaml("\n".join(lines), "s")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot read"),
        (b"", "isn't a study"),
        (b"a,b\n1,2", "isn't a study"),
        (b"\n\x81", "is not text.*Save the study as UTF-8"),
    ],
)
def test_files_that_are_no_study(tmp_path, content, words):
    if content is not None:
        (tmp_path / "s.yaml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_study(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    "names",
    [[n] for n in ("a b", "../a", "$a", "{a}", "é", "a'", "-a", ".a", "a.", "", "NUL", "a\n", "a" * 65)]
    + [["a", "A"]],
)
def test_model_names_that_are_unsafe_as_folders(names):
    with pytest.raises(InputError, match="folder"):
        study_from_frame(rich_table(), {name: {} for name in names})


def test_no_tag_formula_or_column_runs_code(tmp_path):
    marker = tmp_path / "ran"
    code = f"open('{marker}', 'w')"
    for text in (
        f"models: !!python/object/apply:builtins.open ['{marker}', w]",
        f'models:\n  m: {{b: "~ {code}"}}',
        f'models:\n  m: {{b: "~ {{{code}}}"}}',
        f'models:\n  m: {{b: "~ I({code})"}}',
        f'models:\n  m: {{b: "~ `{code}`"}}',
    ):
        with pytest.raises(InputError):
            load_study(write_study(tmp_path, text))
    table = rich_table().rename(columns={"condition": code})
    study = load_study(write_study(tmp_path, f'models:\n  m: {{b: "~ 0 + `{code}`"}}', table))
    assert study.design("m").parameters[0] == "b[accuracy]"
    assert not marker.exists()


def test_keys_beside_a_preset_win(tmp_path):
    text = ONE + "smc: {preset: paper, particles: 40, sweeps: auto}\npmwg:\ncluster: {ranks: 32}"
    study = load_study(write_study(tmp_path, text))
    assert study.task("one").settings == SmcSettings(
        **PRESETS["smc"]["paper"] | {"particles": 40, "sweeps": None}
    )
    assert study.spec.cluster.ranks == 32


@pytest.mark.parametrize("sampler", PRESETS)
def test_every_setting_can_be_written_out(tmp_path, sampler):
    default = getattr(load_study(write_study(tmp_path, ONE)).spec, sampler)
    text = ONE + yaml.safe_dump({sampler: dataclasses.asdict(default)})
    assert getattr(load_study(write_study(tmp_path, text)).spec, sampler) == default


def test_a_task_depends_on_nothing_but_its_own_model():
    table, own = rich_table(), {"b": "~ 0 + condition", "contaminant": 0.02}
    alone = study_from_frame(table, {"m": own})
    among = study_from_frame(table, {"a": {"v": "~ difficulty * match"}, "m": own}, replicates=9)
    assert alone.task("m").fingerprint() == among.task("m").fingerprint()
    tasks = [among.task("m"), among.task("a"), among.task("m", "pmwg"), among.task("m", replicate=2)]
    assert len({task.seed for task in [*tasks, among.task("m", seed=7)]}) == 5
    assert among.task("m", seed=7).seed == study_from_frame(table, {"m": own}, seed=7).task("m").seed
    with pytest.raises(InputError, match="a seed is"):
        alone.task("m", seed=-1)
    with pytest.raises(InputError, match=r"no model 'mm'. Did you mean 'm'"):
        alone.task("mm")


def test_demcmc_takes_diagonal_models_only():
    models = {"full": {}, "diagonal": {"covariance": "diagonal"}}
    study = study_from_frame(rich_table(), models, samplers=["demcmc", "smc"], replicates=1)
    assert study.fits() == [("full", "smc", 1), ("diagonal", "demcmc", 1), ("diagonal", "smc", 1)]
    assert study.task("full").sampler == "smc"
    with pytest.raises(InputError, match="diagonal models only"):
        study.task("full", "demcmc")
    with pytest.raises(InputError, match="full isn't one"):
        study_from_frame(rich_table(), models, samplers=["demcmc"])
    with pytest.raises(InputError, match="full isn't one"):
        study_from_frame(rich_table(), {"full": {}}, samplers=["smc", "demcmc"])
