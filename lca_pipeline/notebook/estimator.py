"""`ImageLCA` and `load_result`: fit or open one run from Python."""

import tempfile
import webbrowser
from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from joblib import effective_n_jobs
from nilearn.surface import SurfaceImage
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.derivatives.upgrade.runs import upgrade_pickled
from lca_pipeline.notebook import runs
from lca_pipeline.notebook.labels import relabel, with_table
from lca_pipeline.notebook.messages import PARAMETERS, python_call, reword
from lca_pipeline.settings import Settings
from lca_pipeline.settings.files import load_settings

StrPath = str | PathLike[str]


class ImageLCA(BaseEstimator):
    """Split one fMRI run into networks and artifacts, label them, and remove the artifacts.

    It runs the code of `lca-fmri fit`, and gives that command's result for the same input,
    settings and seed. It keeps no file.

    Parameters
    ----------
    n_components : int or "auto"
        Number of components. "auto" keeps those that beat Gaussian noise as smooth as the run.
    mask : path, image or None
        The voxels or vertices to use, on the image's grid. With None a brain mask is computed.
    t_r : float or None
        Repetition time in seconds. With None it comes from the file's sidecar, or else from the
        header. A SurfaceImage has neither.
    random_state : int, RandomState or None
        Seed of the search. A number is the command's `--random-seed`.
    smoothing_fwhm : float or None
        Width in mm of a Gaussian kernel. It applies to the fit, never to a denoised image.
    high_pass : float or None
        Drifts slower than this many Hz are left out of the fit.
    config : str, path or None
        A preset ("default", "fast" or "paper") or a YAML file, as for `--config`. It decides
        each of the parameters above that is left at its default.
    settings : dict or None
        Any other setting by its name, such as `{"standardize": "total"}`. They override `config`.
    n_jobs : int or None
        Number of threads; None takes all. It does not change the result.

    Attributes
    ----------
    components_img_ : image or None
        The maps, with mean 0 and variance 1 in the mask. It is a NIfTI image, a CIFTI image or a
        SurfaceImage, like the input, and None if there is no component.
    mask_img_ : image
        The voxels or vertices that were used.
    mixing_ : array of shape (n_volumes, n_components_)
        The time courses.
    metrics_ : DataFrame
        A row for each component: its name, measures, `label` and `reason`, as in the metrics
        table. A label that you change here counts, as one changed with `relabel` does.
    n_components_ : int
        Number of components, which may be 0.
    warnings_ : tuple of str
        What the report warns of. `fit` also raises these as warnings.

    See Also
    --------
    load_result : The same object, from what the command wrote.

    Examples
    --------
    A patch of voxels that waxes and wanes, among noise:

    >>> import nibabel as nib
    >>> import numpy as np
    >>> from lca_pipeline import ImageLCA
    >>> data = np.random.default_rng(0).normal(100, 1, (16, 16, 8, 80))
    >>> data[4:8, 4:8, 2:6] += 2 * np.sin(np.arange(80) / 3)
    >>> img = nib.Nifti1Image(data, np.diag([3, 3, 3, 1]))
    >>> mask = nib.Nifti1Image(np.ones((16, 16, 8)), img.affine)
    >>> model = ImageLCA(mask=mask, t_r=2).fit(img)
    >>> model.components_img_.shape, model.mixing_.shape
    ((16, 16, 8, 1), (80, 1))
    >>> model.metrics_["label"].tolist()
    ['signal']
    >>> clean = model.relabel({"lca_001": "noise"}).denoise(img)
    >>> round(float(clean.get_fdata()[5, 5, 3].std()))
    1
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        mask: Any = None,
        t_r: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        *,
        smoothing_fwhm: float | None = None,
        high_pass: float | None = None,
        config: StrPath | None = None,
        settings: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.mask = mask
        self.t_r = t_r
        self.random_state = random_state
        self.smoothing_fwhm = smoothing_fwhm
        self.high_pass = high_pass
        self.config = config
        self.settings = settings
        self.n_jobs = n_jobs

    def fit(self, img: Any, events: Any = None, confounds: Any = None) -> Self:
        """Decompose the run, label its components, and return this estimator.

        Parameters
        ----------
        img : path, NIfTI or CIFTI image, or SurfaceImage
            One preprocessed run. A path is anything that `lca-fmri fit` takes. An image that was
            loaded from a file and not changed counts as that file, with its sidecars.
        events : path, list of paths, DataFrame or None
            The task, with the BIDS columns `onset`, `duration` and `trial_type`, or as EV files.
        confounds : path, DataFrame or None
            fMRIPrep's table, or a motion file. It informs the labels and the choice of dummy
            volumes. Unlike in nilearn, it is not regressed out.
        """
        with python_call() as folder:
            result = runs.fit(img, self.mask, events, confounds, self._settings(), folder)
        return self._keep(result, img.mesh if isinstance(img, SurfaceImage) else None)

    def relabel(self, labels: Mapping[str, str] | StrPath) -> Self:
        """Change labels in `metrics_`, and return this estimator. No stored file changes.

        Parameters
        ----------
        labels : dict or path
            "signal" or "noise" by component name, as in `{"lca_003": "noise"}`; or a file that
            `lca-fmri denoise --labels` takes, such as the report's download.
        """
        with python_call() as folder:
            return self._show(relabel(self._labelled(folder), labels, folder))

    def denoise(self, img: Any = None, method: str = "adaptive") -> Any:
        """Remove the components that `metrics_` labels noise.

        Parameters
        ----------
        img : path, image or None
            The run that was fitted, in any space and with the same volumes. With None it is the
            file that was fitted, which must still be in its place.
        method : "adaptive", "nonaggr", "aggr" or "orthaggr"
            As for `--denoising-method`.

        Returns
        -------
        image
            A float32 image of the kind of `img`, in its units and with each voxel's mean.
        """
        with python_call() as folder:
            run, threads = self._labelled(folder), effective_n_jobs(self.n_jobs or -1)
            return runs.denoise(run, img, method, threads, folder)

    def save_report(self, path: StrPath) -> Path:
        """Write the report with the present labels as one HTML file; return its absolute path.

        Parameters
        ----------
        path : path
            The file to write or to replace.
        """
        path = Path(path).expanduser().absolute()
        with python_call() as folder:
            runs.report(self._labelled(folder), path)
        return path

    def open_report(self) -> Path:
        """Open the report in this machine's browser, and return its temporary file, which stays.

        From a remote notebook, use `save_report`.
        """
        check_is_fitted(self)
        path = self.save_report(Path(tempfile.mkdtemp(prefix="lca-fmri-"), "report.html"))
        webbrowser.open(path.as_uri())
        return path

    @property
    def components_img_(self) -> Any:
        return self._image("components")

    @property
    def mask_img_(self) -> Any:
        return self._image("mask")

    def _image(self, kind: Literal["components", "mask"]) -> Any:
        """Build an image on first use: whole volumes take several times the maps' memory."""
        check_is_fitted(self)
        if kind not in self._images:
            with python_call() as folder:
                self._images[kind] = runs.image(self._run, self._like, kind, self._mesh, folder)
        return self._images[kind]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_run" in state:
            self._run = upgrade_pickled(state["_run"])

    def _settings(self) -> Settings:
        given = {name: getattr(self, name) for name in PARAMETERS}
        if not isinstance(self.random_state, Integral):
            given["random_state"] = check_random_state(self.random_state).randint(2**31 - 1)
        defaults, flags = ImageLCA().get_params(), dict(self.settings or {})
        flags |= {PARAMETERS[name]: v for name, v in given.items() if v != defaults[name]}
        flags |= {"nprocs": effective_n_jobs(self.n_jobs)} if self.n_jobs is not None else {}
        return runs.settings_from(self.config, flags)

    def _keep(self, result: runs.Result, mesh: Any = None) -> Self:
        run, self._like = result
        self._mesh, self._images = mesh, dict[str, Any]()
        self.mixing_ = run.decomposition.mixing.copy()
        self.n_components_ = run.decomposition.n_components
        return self._show(run)

    def _show(self, run: StoredRun) -> Self:
        self._run, self.metrics_ = run, run.metrics.copy()
        self.warnings_ = tuple(map(reword, run.warnings))
        return self

    def _labelled(self, folder: Path) -> StoredRun:
        check_is_fitted(self)
        return with_table(self._run, self.metrics_, folder)

    def _repr_html_(self) -> str:  # type: ignore[override]
        if not hasattr(self, "metrics_"):
            return super()._repr_html_()
        with python_call() as folder:
            return runs.result_html(self._labelled(folder))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def load_result(path: StrPath) -> ImageLCA:
    """Open a run that `lca-fmri run` or `lca-fmri fit` wrote, without fitting it again.

    Labels that were edited in its metrics table count, whether or not `lca-fmri denoise` has
    applied them. No file is changed, and the inputs are needed only by `denoise`.

    Parameters
    ----------
    path : path
        The run's `_desc-lca_decomposition.json`, or an output folder that holds one run.

    Returns
    -------
    ImageLCA
        A fitted estimator, whose parameters are the stored settings.

    Examples
    --------
    >>> import subprocess, sys, tempfile
    >>> import nibabel as nib
    >>> import numpy as np
    >>> from lca_pipeline import load_result
    >>> data = np.random.default_rng(0).laplace(100, 1, (16, 16, 8, 60))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nib.Nifti1Image(data, np.eye(4)).to_filename(f"{folder}/rest.nii")
    ...     words = ["fit", "rest.nii", "out", "--tr", "2", "--n-components", "2"]
    ...     _ = subprocess.run([sys.executable, "-m", "lca_pipeline", *words], cwd=folder)
    ...     result = load_result(f"{folder}/out/rest_desc-lca_decomposition.json")
    >>> result.metrics_["component"].tolist(), result.t_r
    (['lca_001', 'lca_002'], 2.0)
    """
    with python_call():
        run, _ = result = runs.read(Path(path).expanduser())
        usual = load_settings().stored()
    chosen = {name: value for name, value in run.settings.stored().items() if value != usual[name]}
    named = {name: chosen.pop(key) for name, key in PARAMETERS.items() if key in chosen}
    mask = next((file.path for file in run.origin.files("mask")), None)
    return ImageLCA(mask=mask, settings=chosen or None, **named)._keep(result)
