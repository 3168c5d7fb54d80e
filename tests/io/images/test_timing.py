import json

import numpy as np
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.timing import read_timing
from tests.io.images.runs import save


@pytest.fixture
def timing(tmp_path):
    def read(*sidecars, header=(2.0, "sec"), override=None, old=False):
        paths = [tmp_path / f"{number}_bold.json" for number in range(len(sidecars))]
        for path, content in zip(paths, sidecars, strict=True):
            path.write_text(json.dumps(content))
        info = open_image(save(tmp_path / "bold.nii", tr=header[0], unit=header[1]))
        return read_timing(info, paths, override, old)

    return read


def test_the_sidecar_wins_over_the_header_with_a_warning(timing):
    found, (warning,) = timing({"RepetitionTime": 2}, header=(1, "sec"))
    assert found == Timing(12, 2.0)
    assert "of 1 s, but 0_bold.json gives 2 s" in warning


@pytest.mark.parametrize("header", [(0.72, "sec"), (720, "msec"), (720_000, "usec")])
def test_header_units_are_honoured_to_the_last_digit(timing, header):
    assert timing(header=header) == timing({"RepetitionTime": 0.72}, header=header)
    assert timing(header=header) == (Timing(12, 0.72), ())


def test_events_are_not_timed_by_a_header_that_was_never_filled_in(timing):
    with pytest.raises(InputError, match=r"default of 1.*--tr"):
        timing(header=(1, "unknown"))


@pytest.mark.parametrize("header", [(1, "sec"), (2, "unknown")])
def test_a_header_that_may_be_a_default_is_never_taken_silently(timing, header):
    found, (warning,) = timing(header=header)
    assert found.repetition_time == header[0]
    assert "--tr" in warning


@pytest.mark.parametrize(
    "header",
    [(0, "sec"), (2000, "sec"), (2000, "unknown"), (2, "msec"), (np.nan, "sec"), (2, "hz")],
)
def test_an_implausible_header_names_the_option_that_mends_it(timing, header):
    with pytest.raises(InputError, match=r"not plausible.*--tr"):
        timing(header=header)
    assert timing(header=header, override=1.5) == (Timing(12, 1.5), ())


def test_nearer_sidecars_override_key_by_key(timing):
    general = {"VolumeTiming": [0, 1, 5], "StartTime": 0.9}
    found, warnings = timing(general, {"RepetitionTime": "2"}, {"RepetitionTime": None})
    assert (found, warnings) == (Timing(12, 2.0, 0.9), ())
    assert found.times[:2].tolist() == [0.9, 2.9]


def test_regular_volume_timing_is_a_repetition_time(timing):
    times = (np.arange(12) * 0.72 + 3).round(3).tolist()
    assert timing({"VolumeTiming": times}, header=(0.72, "sec")) == (Timing(12, 0.72, 3.0), ())


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"VolumeTiming": [0, 1, 2, 6, 7, 8, 12, 13, 14, 18, 19, 20]}, "not supported"),
        ({"VolumeTiming": [0, 2, 4]}, "3 times, but the image has 12"),
        ({"VolumeTiming": []}, "not a number"),
        ({"RepetitionTime": 2000}, r"2000 s, which is not plausible.*--tr"),
        ({"RepetitionTime": "2 s"}, "not a number"),
        ({"RepetitionTime": True}, "not a number"),
        ({"RepetitionTime": 2, "StartTime": 975}, "StartTime is 975 s"),
    ],
)
def test_faults_in_the_sidecar_name_it(timing, sidecar, message):
    with pytest.raises(InputError, match=rf"0_bold\.json: .*{message}"):
        timing(sidecar)


def test_the_option_overrides_the_sidecar_and_says_so(timing):
    found, (warning,) = timing({"RepetitionTime": 2, "StartTime": 1}, override=3)
    assert found == Timing(12, 3.0, 1.0)
    assert "overrides the repetition time of 2 s" in warning
    with pytest.raises(InputError, match="not milliseconds"):
        timing(override=720)


SLICES = {"SliceTiming": [0.1, 0.9, 0.5, 1.3], "EchoTime": 0.03}


@pytest.mark.parametrize(
    ("old", "fields", "start", "words"),
    [
        (True, SLICES, 0.7, "middle, 0.7 s"),
        (True, SLICES | {"StartTime": 0}, 0, ""),
        (True, SLICES | {"SliceTimingCorrected": False}, 0, ""),
        (True, {"EchoTime": 0.03}, 0, ""),
        (True, {}, 0, "may have shifted"),
        (True, {"SliceTiming": [0, 500, 1000]}, 0, "may have shifted"),
        (True, {"SliceTiming": "ascending"}, 0, "may have shifted"),
        (False, SLICES, 0, ""),
        (False, SLICES | {"SliceTimingCorrected": True}, 0, "were shifted"),
    ],
)
def test_a_shift_of_the_slices_that_was_not_recorded(timing, old, fields, start, words):
    found, warnings = timing(fields, {"RepetitionTime": 2}, old=old)
    assert found.start_time == start
    assert [words in warning for warning in warnings] == [True] * bool(words)
