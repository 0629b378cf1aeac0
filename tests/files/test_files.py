import io
import json
import struct
import subprocess
import sys
import zipfile

import h5py
import msgpack
import numpy as np
import pytest
from scipy.io import savemat

from app.files.formats import sniff_format
from benchmarks.fuzz_files import fuzz_files, read_sample, samples
from benchmarks.sample_files import save_mat73, written
from tests.files.reading import read, refusal, warned

FRAMES = (np.arange(72) * (1 + 0.5j) + 0.25).reshape(3, 2, 12)
TONES = np.arange(-12, 12, 2)
CAPTURE = {"response": FRAMES, "subcarriers": TONES, "subcarrier_spacing_hz": 15e3, "delay_window_s": [0, 1e-6]}
RUNS = [CAPTURE | {"response": frame} for frame in FRAMES]
STRUCT_ARRAY = np.array([tuple(run.values()) for run in RUNS], [(name, object) for name in CAPTURE])
SMALL = np.array([[1.5 + 2j, -3 - 0.25j, 0.5j], [4, 5 - 6j, 7 + 8j]])


@pytest.mark.parametrize(
    ("file_format", "content"),
    [
        ("npz", written(np.savez_compressed, **CAPTURE)),
        ("mat", written(savemat, CAPTURE | {"note": "text", "rig": {"gain": 1}})),
        ("mat", written(savemat, CAPTURE, do_compression=True)),
        ("mat73", written(save_mat73, CAPTURE)),
        ("mat73", written(save_mat73, CAPTURE, b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM")),
        ("mat", written(savemat, {"run": {"rig": CAPTURE, "note": "text"}, "gain": [1, 2, 3]}, do_compression=True)),
        ("mat73", written(save_mat73, {"run": CAPTURE})),
        ("mat", written(savemat, {"trace": np.array(RUNS, object)})),
        ("mat", written(savemat, {"trace": STRUCT_ARRAY})),
        ("mat73", written(save_mat73, {"trace": tuple(RUNS)})),
        ("mat73", written(save_mat73, CAPTURE | {"response": tuple(FRAMES.swapaxes(1, 2))})),
    ],
    ids=["npz", "v6", "v7", "v7.3", "v7.0", "struct", "struct-7.3", "cells", "structs", "cells-7.3", "arrays-7.3"],
)
def test_a_capture_gives_a_request_for_each_frame(file_format, content):
    assert sniff_format(content, "misnamed.csv") == file_format
    requests = read(content)
    np.testing.assert_array_equal([request["pilots"] for request in requests], FRAMES)
    np.testing.assert_equal(requests[2]["layout"], {"type": "dft", "subcarriers": TONES, "subcarrier_spacing_hz": 15e3})
    np.testing.assert_array_equal(requests[2]["delay_window_s"], [0, 1e-6])
    assert "cannot be read" in refusal(content[: len(content) // 2])


@pytest.mark.parametrize("dump", [json.dumps, msgpack.packb])
def test_a_batch_takes_its_defaults_and_the_given_layout(dump):
    pilots = {"re": SMALL.real.tolist(), "im": SMALL.imag.tolist()}
    defaults = {"layout": {"type": "lte-crs", "resource_blocks": 6}, "options": {"refine": False}}
    batch = {"defaults": defaults, "requests": [{"pilots": pilots}, {"pilots": pilots, "estimator": "lmmse"}]}
    first, second = read(dump(batch), layout={"cell_id": 3})
    np.testing.assert_array_equal(second["pilots"], SMALL)
    assert first["layout"] == {"type": "lte-crs", "resource_blocks": 6, "cell_id": 3}
    assert ("options" in first, "options" in second) == (True, False)


def test_doubt_about_axes_or_variables_names_the_flag():
    turned = written(np.save, FRAMES.transpose(2, 1, 0))
    assert "--axes" in refusal(turned)
    np.testing.assert_array_equal(read(turned, axes="pilots,antennas,frames")[1]["pilots"], FRAMES[1])
    assert "--axes" in refusal(written(np.savez, h=np.ones((12, 12), complex), subcarriers=TONES))
    two = written(np.savez, a=FRAMES[0], b=FRAMES[1].T)
    assert "--variable" in refusal(two)
    np.testing.assert_array_equal(read(two, variable="b")[0]["pilots"], FRAMES[1])
    assert "imaginary" in refusal(written(np.save, FRAMES.real))
    assert "--step" in refusal(written(np.savez, **CAPTURE), layout={"start": 0})


def test_pickles_and_links_are_not_followed(tmp_path):
    assert "pickled" in refusal(written(np.save, np.array([{}], object)))
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["h"] = FRAMES
    (tmp_path / "raw").write_bytes(FRAMES.tobytes())
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file["pilots"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "h")
        file.create_dataset("response", FRAMES.shape, complex, external=[(tmp_path / "raw", 0, FRAMES.nbytes)])
    assert "no arrays" in refusal(stream.getvalue())


def test_a_declared_size_is_refused_though_the_data_is_not_there():
    header = written(np.lib.format.write_array_header_1_0, {"descr": "<c16", "fortran_order": False, "shape": (2**40,)})
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("pilots.npy", header)
    with h5py.File(hollow := io.BytesIO(), "w") as file:
        file.create_dataset("pilots", (2**20, 2**20), complex, chunks=(8, 8))
    mat = written(savemat, {"h": FRAMES[0]}).replace(struct.pack("<ii", 2, 12), struct.pack("<ii", 2**20, 2**20), 1)
    for content in (header, archive.getvalue(), hollow.getvalue(), mat):
        assert "CHANEST_MAX_BODY_BYTES" in refusal(content)


CLEAN = "subcarrier,re0,im0,re1,im1\n-2,1.5,2,4,0\n0,-3,-0.25,5,-6\n3,0,0.5,7,8\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        ("Büro, 2nd floor\n,,,,\n" + CLEAN).encode("cp1252"),
        CLEAN.partition("\n")[2],
        "# " + CLEAN.replace(",", " "),
        "k,I1,I2,Q1,Q2\n-2,1.5,4,2,0\n0,-3,5,-0.25,-6\n3,0,7,0.5,8",
        "im1,re1,k,re0,im0,Notes\nV,V,-,V,V,-\n0,4,-2,1.5,2,ok\n-6,5,0,-3,-0.25,\n8,7,3,0,0.5,",
        "tone,a,b\n-2,1.5 + 2i,4\n0,-3-0.25i,5-6i\n3,0.5i,7+8i",
        ",0,1\n-2,(1.5+2j),(4+0j)\n0,(-3-0.25j),(5-6j)\n3,0.5j,(7+8j)",
        "antenna,subcarrier,im,re\n0,-2,2,1.5\n1,-2,0,4\n0,0,-0.25,-3\n1,0,-6,5\n1,3,8,7\n0,3,0.5,0",
    ],
)
def test_csv_as_people_save_it(content):
    (request,) = read(content)
    np.testing.assert_array_equal(request["pilots"], SMALL)
    np.testing.assert_array_equal(request["layout"]["subcarriers"], [-2, 0, 3])


def test_csv_of_many_frames_or_with_antennas_in_rows():
    rows = [f"{f},{k},{a},{b}" for f, frame in enumerate(FRAMES) for k, (a, b) in zip(TONES, frame.T, strict=True)]
    requests = read("\n".join(["frame,subcarrier,a,b", *rows]))
    np.testing.assert_array_equal([request["pilots"] for request in requests], FRAMES)
    for array in (FRAMES[0], FRAMES[0].T):
        np.testing.assert_array_equal(read(written(np.savetxt, array))[0]["pilots"], FRAMES[0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("subcarrier,mag_db\n1,0.5\n2,0.1", "no phase"),
        ("time,re,im\n0.1,1,2\n0.2,3,4", "--variable"),
        ("re,im\n(0.5),2\n3,4", "Line 2, column 1"),
        ("1.5x,2\n3.5,4\n5.5,6", "Line 1, column 1"),
        ("k,re,im\n1,1,2\n,3,4\n3,5,6", "Line 3, column 1"),
        ("re,im\n1,5,2,5\n3,5,4,5", "header"),
        ("re;im\n1,5;2.5\n3,5;4,5", "both"),
        ("re\tim\n1,234\t12\n5\t-2,500", "thousands"),
        ("1+2i,3+4i\n5+6i,7+8i", "--axes"),
    ],
)
def test_doubtful_csv_is_refused(content, cause):
    assert cause in refusal(content)


def test_chosen_columns_and_a_row_counter():
    (request,) = read("index,time,x,y\n0,0.1,1,2\n1,0.2,3,4", variable="x,4")
    np.testing.assert_equal(request, {"pilots": np.array([[1 + 2j, 3 + 4j]])})


def test_native_parsers_are_loaded_only_for_their_files():
    code = "import sys, app.files.reading; assert not {'fastapi', 'scipy.io', 'h5py', 'csiread'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_cells_that_differ_are_named_one_by_one_and_fields_go_with_their_frames():
    ragged = written(savemat, {"trace": np.array([{"H": FRAMES[0]}, {"H": FRAMES[1, :, :10]}], object)})
    assert "'trace{2}.H' [2, 10]" in refusal(ragged)
    np.testing.assert_array_equal(read(ragged, variable="trace{2}")[0]["pilots"], FRAMES[1, :, :10])
    runs = [{"H": frame, "noise_variance": index + 1} for index, frame in enumerate(FRAMES)]
    requests = read(written(savemat, {"trace": np.array(runs, object), "other": {"num_paths": 3}}))
    assert [(request["noise_variance"], "num_paths" in request) for request in requests] == [
        (n, False) for n in (1, 2, 3)
    ]
    moved = [{"H": frame, "subcarriers": TONES + index} for index, frame in enumerate(FRAMES)]
    assert "same subcarriers" in refusal(written(savemat, {"trace": np.array(moved, object)}))


def test_a_struct_is_unpacked_only_when_needed_and_within_the_limit():
    vast = {"log": {"zeros": np.zeros(9_000_000)}}
    np.testing.assert_array_equal(
        read(written(savemat, vast | {"h": FRAMES}, do_compression=True))[0]["pilots"], FRAMES[0]
    )
    assert "CHANEST_MAX_BODY_BYTES" in refusal(written(savemat, vast, do_compression=True))
    with h5py.File(stream := io.BytesIO(), "w") as file:
        group = file.create_group("loop")
        for name in "abcdefgh":
            group[name] = group
    assert "members" in refusal(stream.getvalue())


def test_four_axes_make_rows_of_two():
    values = (np.arange(3 * 12 * 2 * 4) * 1j).reshape(3, 12, 2, 4)
    assert "--axes" in refusal(written(np.save, values))
    frames = read(written(np.save, values), axes="frames,pilots,antennas,antennas")
    np.testing.assert_array_equal(frames[2]["pilots"][1 * 4 + 3], values[2, :, 1, 3])


@pytest.mark.parametrize(
    ("layout", "codes"),
    [
        ({"subcarrier_spacing_hz": 15e3}, []),
        ({"start": -12, "step": 2, "count": 12}, []),
        ({"subcarrier_spacing_hz": 30e3}, ["file_overridden"]),
        ({"start": -12, "step": 1}, ["file_overridden"]),
        ({"start": 0, "step": 2}, ["file_overridden"]),
        ({"step": 3}, ["file_overridden"]),
        ({"type": "lte-crs", "resource_blocks": 6, "cell_id": 0}, ["file_overridden"]),
    ],
)
def test_a_layout_that_contradicts_the_file_is_warned_of(layout, codes):
    assert warned(written(np.savez, **CAPTURE), layout=layout) == codes


def test_an_empty_cell_or_row_is_a_missing_pilot():
    lacking = SMALL.copy()
    lacking[0, 1] = np.nan
    for content in (CLEAN.replace("-3,-0.25", ","), CLEAN.replace("-3,-0.25", "-3,")):
        np.testing.assert_array_equal(read(content)[0]["pilots"], lacking)
    assert read(CLEAN.replace("\n0,", "\n,,,,\n0,"))[0]["pilots"].shape == (2, 3)
    np.testing.assert_array_equal(read("re,im\n1,2\n,\n\n3,4\n,\n")[0]["pilots"], [[1 + 2j, np.nan, 3 + 4j]])
    assert warned("re,im\n1,2\n,\n3,4") == ["empty_rows"]


def test_damaged_files_are_read_or_refused(tmp_path):
    assert all(read_sample(*sample, tmp_path) for sample in samples() if not sample[0].endswith("-meta"))
    assert fuzz_files(0, 600, np.inf) == 600
