"""PCD files, and the named fields that are no coordinates."""

import struct

import numpy as np
import pytest

from leaf.problems import Mvee

pytestmark = pytest.mark.filterwarnings("error")
POINTS = np.array([[0, 0, 0], [2, 0, 0], [0, 3, 0], [0, 0, 1.5], [0, 0, 0]], "<f4")
ROWS = np.column_stack([np.full((5, 2), 7), POINTS, np.arange(5)]).astype("<f4")


def pcd(form, body, points=5):
    header = "# .PCD v0.7\nVERSION 0.7\nFIELDS _ x y z intensity\nSIZE 4 4 4 4 4\nTYPE F F F F F\n"
    header += f"COUNT 2 1 1 1 1\nWIDTH {points}\nHEIGHT 1\nPOINTS {points}\nDATA {form}\n"
    return header.encode() + body


def as_text(table):
    return "".join(" ".join(map(str, row)) + "\n" for row in table).encode()


def compressed():
    """The ten sevens are one seven and a long repeat. The other fields follow in plain runs."""
    rest = ROWS[:, 2:].T.tobytes()
    packed = b"\x03" + ROWS[0, 0].tobytes() + bytes([7 << 5, 36 - 9, 3])
    packed += b"".join(bytes([19]) + rest[k : k + 20] for k in range(0, 80, 20))
    return struct.pack("<II", len(packed), ROWS.nbytes) + packed


@pytest.mark.parametrize(
    "content",
    [
        pcd("ascii", as_text(ROWS)),
        b"\xef\xbb\xbf" + pcd("ascii", as_text(ROWS)).replace(b"\n", b"\r\n"),
        pcd("binary", ROWS.tobytes()),
        pcd("binary_compressed", compressed()),
    ],
    ids=["text", "from Windows", "binary", "compressed"],
)
def test_a_pcd_file_gives_its_points_unless_it_is_cut_off(tmp_path, content):
    (file := tmp_path / "cloud.pcd").write_bytes(content)
    assert Mvee.from_csv(file).points.tolist() == POINTS.tolist()
    file.write_bytes(content[:-30])
    with pytest.raises(ValueError, match="cut off or damaged"):
        Mvee.from_csv(file)


def test_a_pcd_files_empty_pixels_are_left_out(tmp_path):
    (file := tmp_path / "cloud.pcd").write_bytes(pcd("ascii", as_text(ROWS) + b"nan " * 6, 6))
    with pytest.warns(UserWarning, match="leaving out 1 points"):
        assert Mvee.from_csv(file).points.tolist() == POINTS.tolist()


@pytest.mark.parametrize(
    "names",
    [
        "xyz rgb",
        "position normals",
        "pos_x pos_y pos_z red green blue",
        "u v w NormalX NormalY Intensity",
        "p q s R G B",
    ],
)
def test_colours_normals_and_intensities_are_never_coordinates(tmp_path, names):
    names, cloud = names.split(), np.hstack([POINTS, 1 + POINTS[::-1]]).astype(float)
    fields = [(name, float, (3,) if len(names) == 2 else ()) for name in names]
    np.save(tmp_path / "scan.npy", cloud.view(fields).ravel())
    assert Mvee.from_csv(tmp_path / "scan.npy").points.tolist() == POINTS.tolist()
    if len(names) == 6:
        np.savetxt(tmp_path / "scan.csv", cloud, "%.1f", ",", header=",".join(names), comments="")
        assert Mvee.from_csv(tmp_path / "scan.csv").points.tolist() == POINTS.tolist()
