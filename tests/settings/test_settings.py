import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from lca_pipeline.errors import UsageError
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.settings import LabelSettings, Settings
from lca_pipeline.settings.files import PRESETS, dump_settings, load_settings

CLEAN = "n_components: 12\nthreshold: 2.5\ndensity: logistic\nlabels:\n  protect_task: false\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "my settings.yaml"

    def load(content, **flags):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, flags)

    return load


def test_the_default_preset_is_the_defaults():
    assert load_settings("default") == load_settings() == Settings()
    assert Settings().n_components == "auto"


def test_the_defaults_of_the_search_are_those_of_the_settings():
    search, settings = vars(SearchOptions("auto")), Settings().model_dump()
    settings["seed"] = settings["random_seed"]
    del search["threads"], search["bias"], search["start_at_cap"], search["extra_margin"]
    assert search == {name: settings[name] for name in search}


def test_the_paper_preset_has_the_papers_values():
    paper = load_settings("paper")
    assert (paper.dummy_scans, paper.smoothing_fwhm, paper.high_pass) == (2, None, None)
    assert (paper.n_components, paper.search, paper.n_starts) == (30, "restarts", 56)
    assert (paper.max_iter, paper.threshold, paper.density) == (300, 2, "spline")


@pytest.mark.parametrize("preset", PRESETS)
def test_printed_settings_read_back_here_and_in_other_yaml_readers(preset, load):
    settings = load_settings(preset, {"participant_label": ("010", "sub-1e3", "日本", "null")})
    assert load(dump_settings(settings)) == settings
    assert yaml.safe_load(dump_settings(settings)) == settings.model_dump(mode="json")


def test_flags_beat_the_file_and_the_file_beats_the_defaults(load):
    settings = load(
        CLEAN + "melodic: yes\nhigh_pass: 0.01",
        threshold="3",
        melodic=False,
        density=None,
        high_pass="0",
    )
    assert (settings.threshold, settings.melodic, settings.high_pass) == (3, False, None)
    assert (settings.n_components, settings.density, settings.n_starts) == (12, "logistic", 56)


def test_numbers_and_labels_are_taken_as_typed(load):
    settings = load(
        "tol: 1e-7\nparticipant_label: [01, 010, 1_0, sub-08, no]\nsession_label: 01\nn_starts: 010"
    )
    assert settings.tol == 1e-7 and settings.n_starts == 10
    assert settings.participant_label == ("01", "010", "1_0", "08", "no")
    assert settings.session_label == ("01",)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("# réglages\n" + CLEAN).encode("latin-1"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.upper(),
        CLEAN.replace("n_components", "n-components"),
        CLEAN.replace("2.5", "2,5"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("logistic", "\u201clogistic\u201d"),
        "---\n" + CLEAN,
        "".join(f"   {line}\n" for line in CLEAN.splitlines()),
        '{"n_components": 12, "threshold": 2.5, "density": "logistic",\n'
        '"labels": {"protect_task": false}}',
    ],
)
def test_settings_as_people_save_them_give_the_clean_result(content, load):
    labels = LabelSettings(protect_task=False)
    assert load(content) == Settings(
        n_components=12, threshold=2.5, density="logistic", labels=labels
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n_component: 3", "no setting 'n_component'.*nearest is 'n_components'"),
        ("labels:\n  protect_tsak: no", "'labels.protect_tsak'.*'protect_task' under 'labels:'"),
        ("motion_r: 0.5", "'motion_r' under 'labels:'"),
        ("derivatives: /data", "command line, as --derivatives"),
        ("n_components: many", "n_components cannot be 'many'.*auto, or a whole number"),
        ("n_components: 2.5", "n_components cannot be '2.5'"),
        ("n_components: 0", "n_components cannot be '0'"),
        ("n_components:", "n_components cannot be empty"),
        ("threshold: .nan", "threshold cannot be"),
        ("threshold: inf", "finite"),
        ("threshold: [1, 2]", "threshold cannot be"),
        ("high_pass: 128", "Hz"),
        ("denoising_method: [aggr, soft]", "'soft'.*'nonaggr'"),
        ("labels: {task_r: 30}", "labels.task_r cannot be '30'"),
        ("max_iter: 1,000", "two ways.*1000 or 1.000"),
        ("tr: 2\nTR: 3", "line 2 .'tr' is set a second time"),
        ("tr = 2", "name: value"),
        ("Threshold 3\ntr: 2", "line 2"),
        ("tr: 2\n---\ntr: 3", "cannot be read as YAML"),
        ("Smoothing 6\ntr: 2", "just above line 2.*any other line with #"),
        ("tr:\u00a02\nthreshold: 3", "line 2.*plain spaces"),
        ("```yaml\ntr: 2\n```", "line 1 .*'`'"),
        ("a: &a [1]\nb: *a", "alias"),
        ("tr: " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "limit"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_a_usage_error_that_names_the_file_and_the_cause(content, message, load):
    with pytest.raises(UsageError, match=f"my settings.yaml.*{message}") as caught:
        load(content)
    assert caught.value.exit_code == 2


def test_a_path_is_read_as_it_was_typed(load):
    path = "/data/Anna\u2019s \u201cnew\u201d\u00a0atlas.nii"
    assert load(f"atlas: {path}").atlas == path


def test_a_folders_name_stays_one_label_and_a_typed_list_is_split(load):
    typed = ("sub-a b", "$(x y)", "03 04", "sub-05, sub-06")
    settings = load_settings(None, {"participant_label": typed})
    assert settings.participant_label == ("a b", "$(x y)", "03", "04", "05", "06")
    assert load(dump_settings(settings)) == settings


@pytest.mark.parametrize("label", ["", " ", "sub-"])
def test_a_blank_label_does_not_select_everyone(label):
    with pytest.raises(UsageError, match="not blank"):
        load_settings(None, {"participant_label": (label,)})


def test_a_bad_flag_is_named_as_a_flag():
    with pytest.raises(UsageError, match=r"^--random-seed cannot be '-1'"):
        load_settings(None, {"random_seed": "-1"})


def test_a_missing_file_lists_the_presets():
    with pytest.raises(UsageError, match="default, paper, fast"):
        load_settings("papre")


KEYS = st.sampled_from([*Settings.model_fields, *LabelSettings.model_fields, "", "-", "? [a]"])
PIECES = st.sampled_from([*"[]{},:#&*!|>'\"\\\n\t -", "1e999", "auto", "off", "01", "\\U", "!!set"])
VALUES = st.lists(PIECES | st.text(max_size=3) | st.floats().map(str), max_size=5).map("".join)
LINES = st.lists(st.tuples(st.sampled_from(["", "  "]), KEYS, st.just(": "), VALUES), max_size=3)


@given(LINES.map(lambda lines: "\n".join(map("".join, lines))) | st.text() | st.binary())
def test_any_file_gives_settings_that_read_back_or_a_usage_error(load, content):
    try:
        settings = load(content)
    except UsageError as error:
        assert "my settings.yaml" in str(error)
    else:
        assert load(dump_settings(settings)) == settings
