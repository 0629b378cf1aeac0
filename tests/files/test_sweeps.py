"""What network analysers and spreadsheets save."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from benchmarks.sample_files import in_parts, table, workbook, written
from tests.channels import gaussian, vectors
from tests.files.reading import read, refusal, warned

HZ = 2.4e9 + 2.5e6 * np.arange(33)
THROUGH, BACK = vectors(HZ, [31e-9, 97e-9]) @ [0.4, 0.1j], 0.05 * vectors(HZ, [6e-9])[:, 0]
PARTS, POLAR = in_parts(THROUGH, "re,im"), in_parts(THROUGH, "db,deg")
TONES = np.arange(-16, 17)


def assert_sweep(content, values=THROUGH, **hints):
    (request,) = read(content, **hints)
    assert_allclose(request["pilots"], np.atleast_2d(values), atol=1e-9)
    assert_allclose(request["layout"]["frequencies_hz"], HZ, rtol=1e-13)


@pytest.mark.parametrize(
    "content",
    [
        table("freq_hz,re,im", HZ, *PARTS),
        table("Frequency,Real,Imaginary", HZ, *PARTS),
        table("f (kHz),I,Q", HZ / 1e3, *PARTS),
        table("FreqMHz,MagdB,PhaseDeg", HZ / 1e6, *POLAR),
        table("Frequency [GHz];Magnitude (dB);Phase (°)", HZ / 1e9, *POLAR, separator=";")
        .replace(".", ",")
        .encode("cp1252"),
        table("Frequency,Magnitude,Phase\nGHz,dB,deg", HZ / 1e9, *POLAR),
        table("Freq (MHz)   S21 (dB)   Phase (deg)", HZ / 1e6, *POLAR, separator="   "),
        table("phase_rad,GHz,mag_linear", np.angle(THROUGH), HZ / 1e9, abs(THROUGH)),
        table("freq[Hz];db:Trc1_S21;ang:Trc1_S21 (deg);", HZ, *POLAR, separator=";"),
        table("n,freq_hz,re,im,mag_db,phase_deg", np.arange(33), HZ, *PARTS, *POLAR),
        table("Frequency span,82 MHz\n\nfreq_hz,re,im", HZ, *PARTS),
        table(
            "!CSV\n!Date: 1 May, 9:00\nBEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG),S21(DB),S21(DEG)",
            HZ,
            BACK.real,
            BACK.imag,
            *POLAR,
        )
        + "END\n\n",
        table("", HZ, *PARTS),
        workbook(
            Notes=[["Bench", 2]],
            Run=[["Run 7"], [], [None, "MHz", "I", "Q"], *zip([None] * 33, HZ / 1e6, *PARTS, strict=True)],
        ),
        written(savemat, {"H": THROUGH, "freq_GHz": HZ / 1e9}),
        written(np.savez, s21=THROUGH, f=HZ),
    ],
    # A binary file may hold the time of its making, and every test process must come to the same names.
    ids=lambda content: ascii(content[:24]) if isinstance(content, str) else "binary",
)
def test_a_sweep_as_it_is_saved(content):
    assert_sweep(content)
    assert warned(content) == []


@pytest.mark.parametrize(
    ("content", "settling"),
    [
        (table("freq,re,im", HZ / 1e6, *PARTS), {"frequency_unit": "mhz"}),
        (table("", HZ / 1e9, *PARTS), {"frequency_unit": "GHz"}),
        *(
            (table("", HZ, *in_parts(THROUGH, parts)), {"parts": parts})
            for parts in ("db,deg", "db,rad", "mag,deg", "mag,rad")
        ),
        (table("", HZ, POLAR[0], np.unwrap(POLAR[1], period=360)), {"parts": "db,deg"}),
        (table("Hz,dB,phase", HZ, POLAR[0], np.unwrap(np.angle(THROUGH))), {"parts": "db,rad"}),
        (table("Hz,S11 dB,S11 deg,S12 dB,S12 deg", HZ, *in_parts(BACK, "db,deg"), *POLAR), {"variable": "s12"}),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_doubt_names_the_flag_that_settles_it(content, settling):
    ((name, value),) = settling.items()
    assert f"--{name.replace('_', '-')}" + f" {value}" * (name == "parts") in refusal(content)
    assert_sweep(content, **settling)


@pytest.mark.parametrize("spacing_hz", [None, 5e6, 312.5e3])
def test_whole_megahertz_with_no_header_are_not_taken_for_subcarriers(spacing_hz):
    content = table("", mhz := 3400 + 5 * np.arange(33), *PARTS)
    layout = {"subcarrier_spacing_hz": spacing_hz} if spacing_hz else {}
    assert "--frequency-unit" in refusal(content, layout=layout)
    assert_allclose(read(content, frequency_unit="MHz")[0]["layout"]["frequencies_hz"], 1e6 * mhz)
    assert_allclose(read(content, layout=layout | {"indexing": "signed"})[0]["layout"]["subcarriers"], mhz)


def test_a_first_column_that_may_well_be_subcarriers_is_read_as_those():
    layout = {"subcarrier_spacing_hz": 30e3}
    assert warned(table("", 2 * np.arange(33), *PARTS), layout=layout) == []
    assert warned(table("", 2400 + 2 * np.arange(33), *PARTS), layout=layout) == ["units_assumed"]


def test_listed_columns_keep_the_units_of_their_header():
    content = table("Hz,time,phase_deg,mag_db", HZ, TONES, *POLAR[::-1])
    for variable in ("mag_db,phase_deg", "3,4"):
        assert_sweep(content, variable=variable)
    assert "dB and degrees" in refusal(table("Hz,x,y", HZ, *POLAR), variable="x,y")
    assert warned(content, variable="4,3", parts="db,rad") == ["file_overridden"]


@pytest.mark.parametrize("parts", ["db,deg", "mag,rad"])
def test_a_unit_that_is_assumed_is_said(parts):
    assert_sweep(content := table("Hz,Magnitude,Phase", HZ, *in_parts(THROUGH, parts)))
    assert warned(content) == ["units_assumed"]


def test_real_and_imaginary_parts_do_not_pass_for_polar_ones(rng):
    for _ in range(300):
        paths, scale = rng.integers(1, 5), 10 ** rng.uniform(-2, 3)
        values = vectors(TONES, rng.uniform(0, 10 ** rng.uniform(-1.5, 0), paths)) @ gaussian(rng, paths)
        values = scale * (values + 0.02 * gaussian(rng, 33))
        assert_allclose(read(table("", TONES, values.real, values.imag))[0]["pilots"][0], values, rtol=1e-9)


def test_a_rounded_even_sweep_is_made_even_and_an_uneven_one_is_left():
    even_hz, uneven_hz = np.linspace(1e9, 1.1e9, 31), np.geomspace(1e9, 1.1e9, 31).round(-4)
    rounded = table("GHz,re,im", (even_hz / 1e9).round(4), np.ones(31), np.ones(31))
    assert_allclose(read(rounded)[0]["layout"]["frequencies_hz"], even_hz, atol=5e3, rtol=0)
    assert warned(rounded) == ["rounded_frequencies"]
    assert_allclose(
        read(table("Hz,re,im", uneven_hz, uneven_hz, uneven_hz))[0]["layout"]["frequencies_hz"], uneven_hz, 0
    )


def test_flags_against_a_sweep():
    content = table("Hz,re,im", HZ, *PARTS)
    assert warned(content, layout={"subcarrier_spacing_hz": 2.5e6}) == []
    assert warned(content, layout={"subcarrier_spacing_hz": 1e6}) == ["flag_unused"]
    assert_sweep(content, layout={"subcarrier_spacing_hz": 1e6})
    assert warned(content, layout={"subcarrier_spacing_hz": 2.5e6, "start": -16}) == []
    assert warned(content, layout={"subcarrier_spacing_hz": 1e6, "start": -16}) == ["file_overridden"]
    assert "--chip" in refusal(content, chip="4358")


def touchstone(head, unit_hz, parts, *parameters):
    return table(head, HZ / unit_hz, *(part for each in parameters for part in in_parts(each, parts)), separator=" ")


TWO_PORTS = touchstone("! bench\n# MHz S DB R 50", 1e6, "db,deg", BACK, THROUGH, 2 * THROUGH, 2 * BACK)
VERSION_2 = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Number of Frequencies] 33\n"
ASIDES = "[Reference]\n50\n75\n[Begin Information]\n[Number of Ports] 9\n# 1 of 2\n1 2 3\n[End Information]\n"


@pytest.mark.parametrize(
    "content",
    [
        TWO_PORTS,
        TWO_PORTS.replace("# MHz S DB R 50", "#R 50 db MHZ ! any order"),
        TWO_PORTS.replace(".", ",").replace("\n", "\r").encode("utf-16"),
        TWO_PORTS + "! noise\n2400 1.2 0.5 30 0.2\n2450 1.3 0.5 31 0.2\n",
        TWO_PORTS + "2480 1.2 0.5 30 0.2\n2490 1.3 0.5 31 0.2\n",
        touchstone(f"{VERSION_2}[Network Data]", 1, "re,im", BACK, 2 * THROUGH, THROUGH, 2 * BACK) + "[End]",
        touchstone(f"{VERSION_2}{ASIDES}[Network  Data]", 1, "re,im", BACK, 2 * THROUGH, THROUGH, 2 * BACK)
        + "[Noise Data]\n2.48e9 1.2 0.5 30 0.2\n[End]\nSaved by hand",
    ],
    ids=["1.0", "options", "windows", "noise", "noise at the end", "2.0", "2.0 with more"],
)
def test_touchstone_gives_s21_unless_told(content):
    assert_sweep(content, name="run.s2p")
    assert_sweep(content, [2 * THROUGH, BACK], name="run.s2p", variable="S12, s11")
    assert "S11 to S22" in refusal(content, name="run.s2p", variable="S31")


def test_touchstone_of_one_port_or_of_rows_on_several_lines():
    assert_sweep(touchstone("# ghz s ma r 50", 1e9, "mag,deg", THROUGH), name="misnamed.txt")
    lines = touchstone("# Hz S RI R 50", 1, "re,im", *(THROUGH * n for n in (7, 2, 3, 1, 5, 6, 4, 8, 9))).splitlines()
    wrapped = [" ".join(line.split()[a:b]) for line in lines[1:] for a, b in ((0, 7), (7, 13), (13, 19))]
    assert_sweep("\n".join([lines[0], *wrapped]), name="hybrid.s3p")
    assert warned(touchstone("", 1e9, "mag,deg", THROUGH), name="bare.s1p") == ["units_assumed"]


@pytest.mark.parametrize("order", ["21_12", "12_21"])
@pytest.mark.parametrize("half", ["Upper", "Lower"])
def test_touchstone_with_half_a_matrix(half, order):
    head = f"{VERSION_2.replace('12_21', order)}[Matrix Format] {half}\n[Network Data]"
    content = touchstone(head, 1, "re,im", BACK, THROUGH, 2 * BACK)
    assert_sweep(content, [THROUGH, THROUGH, 2 * BACK], variable="S21,S12,S22")
    three = touchstone(head.replace("Ports] 2", "Ports] 3"), 1, "re,im", *(n * THROUGH for n in range(1, 7)))
    assert_sweep(three, [(3 if half == "Upper" else 4) * THROUGH] * 2, variable="S31,S13")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", "ZYHG")
def test_touchstone_of_other_parameters_than_s(kind, version):
    """From the waves' definition: V = a + b and I = a - b, in units of the reference."""
    scattering = np.moveaxis([[BACK, 0.3 * THROUGH], [THROUGH, 2 * BACK]], 2, 0)
    root_ohms = 1 if version == 1 else 75**0.5
    volts, amperes = (np.eye(2) + scattering) * root_ohms, (np.eye(2) - scattering) / root_ohms
    gives_volts = np.array({"Z": [1, 1], "Y": [0, 0], "H": [1, 0], "G": [0, 1]}[kind], bool)[:, None]
    matrices = np.where(gives_volts, volts, amperes) @ np.linalg.inv(np.where(gives_volts, amperes, volts))
    head = f"# Hz {kind} RI R 75"
    if version == 2:
        head = f"[Version] 2.0\n{head}\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Network Data]"
    content = touchstone(head, 1, "re,im", *matrices.T.reshape(4, -1))
    assert_sweep(content, [THROUGH, 0.3 * THROUGH, BACK], variable="S21,S12,S11")


@pytest.mark.parametrize(
    ("order", "rows"),
    [
        ("D1,2 D3,4 C1,2 C3,4", {"S21": (1, 0), "Sdd12": (0, 1), "Scd21": (3, 0), "scc11": (2, 2)}),
        ("D1,3 C1,3\nD2, 4 C2,4", {"S21": (2, 0), "Sdc21": (2, 1)}),
        ("C4,3 D4,3 C1,2 D1,2", {"S21": (1, 3), "Scc21": (0, 2)}),
        ("D2,3 C2,3 S1 S4", {"S21": (0, 2), "Scs21": (1, 2), "Ssd32": (3, 0)}),
    ],
)
def test_touchstone_in_mixed_mode(order, rows):
    head = f"[Version] 2.0\n# Hz S RI\n[Number of Ports] 4\n[Mixed-Mode Order] {order}\n[Network Data]"
    matrix = np.arange(1, 17).reshape(4, 4, 1) * THROUGH
    content = touchstone(head, 1, "re,im", *matrix.reshape(16, -1))
    assert_sweep(content, matrix[rows["S21"]])
    assert_sweep(content, [matrix[place] for place in rows.values()], variable=",".join(rows))
    assert warned(content) == ["mixed_mode"]
    assert "modes d and c" in refusal(content, variable="Sss21")
    assert "each of the 4 ports" in refusal(content.replace(order, "D1,2 D3,4 C1,2 C2,4"))


def test_broken_touchstone_is_refused_and_no_pickle_is_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "opened").touch, ()

    head, *lines = TWO_PORTS.splitlines()[1:]
    assert "do not rise" in refusal("\n".join([head, *lines[::-1]]))
    assert "'2480' has 6 numbers, but should have 8" in refusal(TWO_PORTS.rsplit(" ", 2)[0])
    assert "'2405' has 9 numbers" in refusal(TWO_PORTS.replace("\n2405 ", "\n2405 1 "))
    assert "touchstone" in refusal(pickle.dumps(Trap()), name="trap.s2p").lower()
    assert not (tmp_path / "opened").exists()


def test_sheets_are_chosen_by_name_and_held_to_the_limit():
    one, two = ([["Hz", "re", "im"], *zip(HZ, each.real, each.imag, strict=True)] for each in (THROUGH, BACK))
    book = workbook(A=one, B=two)
    assert warned(book) == ["part_of_file"]
    assert_sweep(book, BACK, variable="B")
    assert_sweep(book, BACK.imag + 1j * BACK.real, variable="B!3,2")
    with zipfile.ZipFile(stream := io.BytesIO(book), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(20 << 20))
    assert "CHANEST_MAX_BODY_BYTES" in refusal(stream.getvalue())
