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

from app.errors import RequestError
from app.files.reading import read_requests, sniff_format
from app.settings import Limits

FRAMES = (np.arange(72) * (1 + 0.5j) + 0.25).reshape(3, 2, 12)
TONES = np.arange(-12, 12, 2)
CAPTURE = {"response": FRAMES, "subcarriers": TONES, "subcarrier_spacing_hz": 15e3, "delay_window_s": [0, 1e-6]}
SMALL = np.array([[1.5 + 2j, -3 - 0.25j, 0.5j], [4, 5 - 6j, 7 + 8j]])


def read(content, **arguments):
    return read_requests(content.encode() if isinstance(content, str) else content, "capture", Limits(), **arguments)


def refusal(content, **arguments):
    with pytest.raises(RequestError) as caught:
        read(content, **arguments)
    return caught.value.message


def written(save, *arguments, **keywords):
    save(stream := io.BytesIO(), *arguments, **keywords)
    return stream.getvalue()


def save_mat73(stream, variables):
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            is_complex = array.dtype.kind == "c"
            file[name] = np.rec.fromarrays([array.real, array.imag], names="real,imag") if is_complex else array
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("file_format", "content"),
    [
        ("npz", written(np.savez_compressed, **CAPTURE)),
        ("mat", written(savemat, CAPTURE | {"note": "text", "rig": {"gain": 1}})),
        ("mat", written(savemat, CAPTURE, do_compression=True)),
        ("mat73", written(save_mat73, CAPTURE)),
    ],
    ids=["npz", "v6", "v7", "v7.3"],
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
        ("magnitude,phase\n1,0.5\n2,0.1", "--variable"),
        ("time,re,im\n0.1,1,2\n0.2,3,4", "--variable"),
        ("re,im\n(0.5),2\n3,4", "Line 2, column 1"),
        ("1.5x,2\n3.5,4\n5.5,6", "Line 1, column 1"),
        ("re,im\n1,2\n3,\n5,6", "Line 3, column 2"),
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
    code = "import sys, app.files.reading; assert not {'fastapi', 'scipy.io', 'h5py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
