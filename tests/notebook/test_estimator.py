"""ImageLCA and load_result, against the command."""

import pickle
import shutil
import tempfile
import webbrowser
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import get_data
from nilearn.maskers import NiftiMasker
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from lca_pipeline import ImageLCA, load_result
from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.io.objects import image_file
from lca_pipeline.settings.methods import METHODS
from tests.pipeline.harness import QUICK, Study, contents, invoke

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PINNED = Path(__file__).parents[1] / "release/v1"


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    """What `fit` wrote for the first of two runs, and the runs."""
    folder = tmp_path_factory.mktemp("notebook")
    run, other = write_dataset(folder / "data", n_runs=2, noise=0.6)
    files = ("--mask", run.mask, "--events", run.events, "--confounds", run.confounds)
    more = ("--random-seed", 7, "--denoising-method", *METHODS)
    invoke("fit", run.bold, folder / "out", *QUICK, *files, *more)
    return Study(folder / "data", folder / "out"), run, other


@pytest.fixture(scope="module")
def original(command):
    run = command[1]
    model = ImageLCA(4, run.mask, random_state=7, config="fast")
    return model.fit(run.bold, run.events, run.confounds)


@pytest.fixture
def model(original):
    return pickle.loads(pickle.dumps(original))


def values(image):
    return np.asarray((nib.load(image) if isinstance(image, Path) else image).dataobj)


def test_a_path_gives_the_commands_result(command, model):
    study = command[0]
    for image, ending in ((model.components_img_, "components"), (model.mask_img_, "mask")):
        written = nib.load(study.output(f"lca_{ending}.nii.gz"))
        np.testing.assert_array_equal(values(image), values(written))
        np.testing.assert_array_equal(image.affine, written.affine)
    mixing = pd.read_csv(study.output("mixing.tsv"), sep="\t")
    np.testing.assert_allclose(model.mixing_, mixing, rtol=1e-5, atol=1e-6)
    assert list(model.metrics_) == list(study.metrics)
    for column in ("label", "reason", "fit_id"):
        assert list(model.metrics_[column]) == list(study.metrics[column])
    assert set(model.metrics_["label"]) == {"signal", "noise"}


@pytest.mark.parametrize("method", METHODS)
def test_denoising_gives_the_commands_series(command, model, method):
    study, run, _ = command
    written = nib.load(study.output(f"-{method}Denoised_bold.nii.gz"))
    for clean in (model.denoise(run.bold, method), load_result(study.out).denoise(method=method)):
        np.testing.assert_array_equal(values(clean), values(written))
        assert clean.header.get_zooms() == written.header.get_zooms()


def test_objects_in_memory_give_the_same_and_stay_as_they_were(command, model, monkeypatch):
    run, stored = command[1], nib.load(command[1].bold)
    img = nib.Nifti1Image(stored.get_fdata(), stored.affine, stored.header)
    mask = nib.Nifti1Image(values(run.mask), stored.affine)
    tables = [pd.read_csv(path, sep="\t") for path in (run.events, run.confounds)]
    before = pickle.dumps((img, mask, tables))
    monkeypatch.setattr(tempfile, "tempdir", scratch := tempfile.mkdtemp(dir=command[0].out.parent))
    again = clone(model).set_params(mask=mask, n_components=np.int64(4), n_jobs=2).fit(img, *tables)
    np.testing.assert_array_equal(values(again.components_img_), values(model.components_img_))
    np.testing.assert_allclose(again.metrics_["task_r"], model.metrics_["task_r"])
    assert list(again.metrics_["reason"]) == list(model.metrics_["reason"])
    clean = again.denoise(img, "nonaggr")
    np.testing.assert_allclose(values(clean), values(model.denoise(method="nonaggr")), atol=1e-2)
    assert pickle.dumps((img, mask, tables)) == before and not list(Path(scratch).iterdir())
    with pytest.raises(ValueError, match="Give the image"):
        again.denoise()


def test_a_loaded_image_counts_as_its_file_until_it_is_changed(command, model):
    img = nib.load(command[1].bold)
    assert model.fit(img).metrics_["fit_id"][0] == command[0].metrics["fit_id"][0]
    img.header.set_zooms((*img.header.get_zooms()[:3], 3.5))
    assert model.fit(img).denoise(img, "aggr").header.get_zooms()[3] == 3.5


@pytest.mark.parametrize("ending", [".nii", ".nii.gz"])
@pytest.mark.parametrize(
    "array_of", [get_data, nib.Nifti1Image.get_fdata, lambda img: img.get_fdata(dtype="f4")]
)
def test_an_edit_in_place_counts_and_keeps_the_sidecar(tmp_path, array_of, ending):
    path, scratch = tmp_path / f"rest{ending}", tmp_path / "scratch"
    scratch.mkdir()
    data = np.random.default_rng(0).normal(500, 9, (5, 6, 7, 8))
    nib.Nifti1Image(data, np.eye(4), dtype=np.int16).to_filename(path)  # with a slope
    (tmp_path / "rest.json").write_text('{"StartTime": 1}')
    img = nib.load(path)
    get_data(img), array_of(img)
    assert image_file(img, scratch, "img") == path
    array_of(img)[2:, 1] = data[2:, 1] = 0
    np.testing.assert_allclose(values(image_file(img, scratch, "img")), data, atol=0.01)
    assert (scratch / "img.json").read_text() == '{"StartTime": 1}'


def test_the_fit_takes_edited_images_and_refuses_two_different_edits(command, model):
    img, stored = nib.load(command[1].bold), nib.load(command[1].mask)
    mask = nib.Nifti1Image(values(stored), stored.affine)
    mask.get_fdata()[:, :7] = get_data(img)[..., 12:, :] = 0
    with pytest.warns(UserWarning, match="mask.get_fdata.. differs"):
        used = values(model.set_params(mask=mask).fit(img).mask_img_)
    assert used.sum() == values(stored)[:, 7:, :12].sum()
    img.get_fdata()[:3] = 1
    with pytest.raises(ValueError, match="in another through get_data"):
        model.fit(img)


def test_a_label_changes_by_name_in_the_table_or_from_a_file(command, model, tmp_path):
    name = model.metrics_.query("label == 'signal'")["component"].iloc[0]
    noise = (model.metrics_["label"] == "noise") | (model.metrics_["component"] == name)
    series = values(command[1].bold)[values(model.mask_img_) > 0].T.astype(float)
    kept = model._run.decomposition.fitted
    weights = np.linalg.lstsq(model.mixing_[kept], series[kept] - series[kept].mean(axis=0))[0]
    expected = series - model.mixing_[:, noise] @ weights[noise]

    by_name, in_table, from_file = (pickle.loads(pickle.dumps(model)) for _ in range(3))
    by_name.relabel({name: "noise"})
    in_table.metrics_.loc[noise, "label"] = "Noise"
    in_table.metrics_ = in_table.metrics_.sort_values("label")
    by_name.metrics_.to_csv(tmp_path / "labels.tsv", sep="\t", index=False)
    from_file.relabel(tmp_path / "labels.tsv")
    for each in (by_name, in_table, from_file):
        clean = values(each.denoise(method="nonaggr"))[values(model.mask_img_) > 0].T
        np.testing.assert_allclose(clean[kept], expected[kept], atol=1e-2)
    assert list(by_name.metrics_["label_source"]).count("edited") == 1
    undone = by_name.relabel({name: "signal"}).metrics_
    assert list(undone["label_source"]).count("confirmed") == 1
    assert undone.replace({"label_source": {"confirmed": "auto"}}).equals(model.metrics_)


def test_wrong_labels_are_refused(model, tmp_path):
    model.metrics_.assign(fit_id="f00").to_csv(tmp_path / "other.tsv", sep="\t", index=False)
    for labels, message in (
        ({0: "noise"}, "no component 0"),
        ({"lca_001": "nosie"}, "signal or noise"),
        (tmp_path / "other.tsv", "of fit f00"),
    ):
        with pytest.raises(ValueError, match=message):
            model.relabel(labels)
    model.metrics_ = model.metrics_[1:]
    with pytest.raises(ValueError, match="Component 1 has no row"):
        model.denoise(method="aggr")


def test_another_space_is_denoised_and_another_run_is_not_taken_for_one(command, model, recwarn):
    _, run, other = command
    coarse = model.denoise(nib.load(run.bold).slicer[::2, ::2], "aggr")
    assert not [each for each in recwarn if "does not look like" in str(each.message)]
    whole = model.denoise(run.bold, "aggr")
    np.testing.assert_allclose(values(coarse), values(whole)[::2, ::2], atol=1e-2)
    with pytest.warns(UserWarning, match="does not look like the run"):
        model.denoise(other.bold, "aggr")
    with pytest.raises(ValueError, match="has 20 volumes"):
        model.denoise(nib.load(run.bold).slicer[..., :20], "aggr")


def test_warnings_are_pythons_and_point_at_the_call(command, model):
    # The run's own four sources converge before the steps that `max_iter` counts.
    model.set_params(n_components=10, t_r=1.7, settings={"max_iter": 1, "tol": 1e-9})
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(command[1].bold)
    assert {each.filename for each in caught} == {__file__}
    assert any(text.startswith("t_r 1.7 overrides") for text in model.warnings_)


def test_mistakes_are_named_in_pythons_words(command):
    run = command[1]
    for parameters, img, message in (
        ({"t_r": 2000}, run.bold, "t_r 2000 is not a plausible"),
        ({"n_components": 0}, run.bold, "n_components cannot be 0"),
        ({"settings": {"densty": "x"}}, run.bold, "nearest is 'density'"),
        ({}, [run.bold, run.bold], "Fit each run by itself"),
        ({}, nib.load(run.bold).slicer[..., 0], r"^img\.nii: This is a 3D image"),
        ({}, "absent.nii.gz", "absent.nii.gz"),
    ):
        with pytest.raises(ValueError, match=message):
            ImageLCA(**parameters).fit(img)
    with pytest.raises(TypeError, match="use LCA"):
        ImageLCA().fit(np.zeros((9, 9)))
    with pytest.raises(TypeError, match="mask_img_"):
        ImageLCA(mask=NiftiMasker()).fit(run.bold)
    with pytest.raises(NotFittedError):
        ImageLCA().denoise(run.bold)
    assert not hasattr(ImageLCA(), "components_img_")


def test_it_shows_itself_and_opens_the_report(model, monkeypatch, tmp_path):
    assert "ImageLCA" in ImageLCA()._repr_mimebundle_()["text/html"]
    flipped = {"signal": "noise", "noise": "signal"}[model.metrics_["label"][0]]
    model.metrics_.loc[0, ["label", "reason"]] = flipped, "<b>mine</b>"
    table = model._repr_mimebundle_()["text/html"]
    assert table.count("data:image/png") == 4 and "&lt;b&gt;mine" in table
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    page = model.open_report()
    assert opened == [page.as_uri()] and "&lt;b&gt;mine" in page.read_text(encoding="utf-8")


def test_a_stored_run_has_the_same_face_and_can_be_fitted_again(command, model):
    study, run, _ = command
    result = load_result(study.output("decomposition.json"))
    pd.testing.assert_frame_equal(result.metrics_, model.metrics_)
    again = clone(result).fit(run.bold, run.events, run.confounds)
    np.testing.assert_array_equal(again.mixing_, result.mixing_)


def test_any_setting_goes_by_its_name(command, tmp_path):
    run = command[1]
    invoke("fit", run.bold, tmp_path, *QUICK, "--standardize", "total", "--high-pass", 0.01)
    model = ImageLCA(4, high_pass=0.01, config="fast", settings={"standardize": "total"})
    result = load_result(tmp_path)
    np.testing.assert_array_equal(model.fit(run.bold).mixing_, result.mixing_)
    assert result.high_pass == 0.01 and result.settings["standardize"] == "total"


def test_the_releases_outputs_open_with_their_labels_and_are_left_alone(tmp_path):
    out = shutil.copytree(PINNED / "out", tmp_path / "out")
    first = Study(PINNED / "data/sub-01", out / "sub-01")
    before = contents(out)
    result = load_result(first.output("decomposition.json"))
    assert list(result.metrics_["label"]) == list(first.metrics["label"])
    maps = first.output("lca_components.nii.gz")
    np.testing.assert_array_equal(values(result.components_img_), values(maps))
    bold, written = first.input("bold.nii.gz"), first.output("Denoised_bold.nii.gz")
    np.testing.assert_allclose(values(result.denoise(bold, "nonaggr")), values(written), rtol=1e-6)
    assert result.denoise(bold).shape == nib.load(bold).shape
    assert result.save_report(tmp_path / "report.html").exists() and contents(out) == before

    expected = list(first.metrics["label"])
    expected[3] = first.flip_label(3)
    assert list(load_result(first.output("decomposition.json")).metrics_["label"]) == expected
    for path, message in ((out, "holds 2 finished runs"), (maps, "not the record")):
        with pytest.raises(ValueError, match=message):
            load_result(path)


def test_noise_alone_gives_no_component():
    noise = np.random.default_rng(0).normal(100, 1, (12, 12, 12, 40)).astype(np.float32)
    img = nib.Nifti1Image(noise, np.eye(4))
    model = ImageLCA(mask=nib.Nifti1Image(np.ones((12, 12, 12)), np.eye(4)), t_r=2).fit(img)
    assert model.components_img_ is None and model.mixing_.shape == (40, 0)
    assert "0 components" in model._repr_html_()
    np.testing.assert_array_equal(values(model.denoise(img)), noise)
