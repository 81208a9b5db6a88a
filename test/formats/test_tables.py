import gzip
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.tables import columns, rows
from gnss_ins_fusion.formats.tables.table import Table
from gnss_ins_fusion.gps_time import from_week

START = from_week(2314, 466218)  # 2024-05-17 09:30:00 UTC
UNIX = 1715938200
HEADER = "gps_week,gps_tow,ax,ay,az,gx,gy,gz"
VALUES = np.array([[0.5, -0.25, 9.75, 0.125, -0.5, 0.25]]) + 0.125 * np.arange(4)[:, None]
TIMES = START + 0.25 * np.arange(4)
LINES = [f"2314,{466218 + 0.25 * i:.2f}," + ",".join(f"{v:.3f}" for v in row) for i, row in enumerate(VALUES)]
CLEAN = "\n".join([HEADER, *LINES, ""])


@pytest.fixture
def read(tmp_path):
    def read(content, layout=columns.IMU):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return np.concatenate([np.empty((0, 1 + len(layout))), *Table(tmp_path / "a.csv", layout).chunks()])

    return read


def each_line(change):
    return "".join(change(line.split(",")) + "\n" for line in [HEADER, *LINES])


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas in UTF-16": CLEAN.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "CR LF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Drive of 17 May, by the river\n\n" + CLEAN,
    "title in a code page": "Messfahrt München\n".encode("cp1252") + CLEAN.encode(),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,\n"),
    "remarks": "# " + CLEAN.replace("\n", "\n# a remark\n"),
    "header again": "\n".join([HEADER, *LINES[:2], HEADER, *LINES[2:], ""]),
    "letter case": CLEAN.upper(),
    "quotes": each_line(lambda cells: ",".join(f'"{cell}"' for cell in cells)),
    "column order": each_line(lambda cells: ",".join(cells[::-1])),
    "other columns": each_line(lambda cells: ",".join(["note", *cells, ""])),
    "common names": CLEAN.replace(HEADER, "Week,TOW,accel_x,AccY,z_acc,gyro.x,angular_velocity.y,wz"),
    "units below": CLEAN.replace("\n", "\nweek,s,m/s²,m/s²,m/s²,rad/s,rad/s,rad/s\n", 1),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "rows out of order": "\n".join([HEADER, *LINES[::-1], ""]),
    "zeros after a power loss": CLEAN + "\0" * 4096,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read, form):
    np.testing.assert_array_equal(read(FORMS[form]), np.column_stack([TIMES, VALUES]))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize(
    ("layout", "titles", "factors"),
    [
        (
            columns.IMU,
            "ax [g],ay (m/s²),az_mg,gx [deg/s],gy (°/s),gz_dps",
            [9.80665, 1, 9.80665e-3, *[np.pi / 180] * 3],
        ),
        (columns.VEHICLE_SPEED, "Speed [km/h]", [1 / 3.6]),
        (columns.VEHICLE_SPEED, "Vehicle speed (mph)", [0.44704]),
        (columns.BAROMETER, "pressure [hPa]", [100]),
        (columns.HEADING, "heading", [np.pi / 180]),
        (columns.HEADING, "heading [rad]", [1]),
        (columns.MAGNETOMETER, "mx [µT],my [gauss],mz", [1e-6, 1e-4, 1]),
    ],
)
def test_units_in_the_header(read, layout, titles, factors, encoding):
    table = read(f"gps_time,{titles}\n{START}{',2' * len(factors)}\n".encode(encoding), layout)
    np.testing.assert_allclose(table[0, 1:], 2 * np.array(factors))


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("gps_time", START + 0.5),
        ("gps_week,gps_tow [ms]", "2314,466218500"),
        ("unix_time", UNIX + 0.5),
        ("time", UNIX + 0.5),
        ("timestamp", UNIX * 1000 + 500),
        ("timestamp [ns]", UNIX * 10**9 + 500_000_000),
        ("sec,nanosec", f"{UNIX},500000000"),
        ("time", "2024-05-17T09:30:00.5Z"),
        ("time", "2024-05-17T18:30:00.5+09:00"),
        ("utc", "2024-05-17 09:30:00.5"),
        ("gps_time", "2024/05/17 09:30:18.5"),
    ],
)
def test_every_way_to_tell_the_time(read, title, cell):
    assert read(f"{title},speed\n{cell},1\n", columns.VEHICLE_SPEED)[0, 0] == pytest.approx(
        START + 0.5, abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("1,2\n3,4\n", "no header such as 'gps_week,gps_tow,speed'"),
        ("gps_time,rpm\n", "line 1: the column speed is missing"),
        ("index,speed\n1,2\n", "line 1: no time"),
        (f"gps_time,v,velocity\n{START},1,2\n", "line 1: both 'v' and 'velocity'"),
        (f"gps_time,speed [furlongs]\n{START},1\n", "line 1: the unit 'furlongs'"),
        (
            f"gps_time,speed\n{START},1\n{START},fast\n",
            "line 3: 'fast' in the column 'speed' is not a number",
        ),
        (f"gps_time,speed\n{START},1,5\n", "line 2: 3 values .* comma also used inside numbers"),
        (f"gps_time;speed\n{START};1,500\n", "line 2: '1,500' .* ambiguous"),
        ("time,speed\n125000000,1\n", "counts neither from 1970 or 1980 nor from the start"),
        (f"gps_time,speed,rpm\n{START},1\n", "line 2: 2 values where the header has 3"),
        (f"time,speed\n{START},1\n", "may be Unix or GPS time"),
        ("time,speed\n2024-05-17 09:30:00,1\n", "has no time zone"),
        ("utc,speed\n05/06/2024 09:30:00,1\n", "not a number or a date"),
        ("gps_week,gps_tow,speed\n266,5,1\n", "266 is not a GPS week"),
        ("gps_week,gps_tow,speed\n2314,466218500,1\n", "for milliseconds write"),
        ("gps_time,speed\n" + "1" * 100_000, "line 2: longer than"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, cause):
    with pytest.raises(InputError, match=f"a.csv.*{cause}"):
        read(text, columns.VEHICLE_SPEED)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-"])
def test_a_cell_without_a_value_is_absent(read, cell):
    assert np.argwhere(np.isnan(read(CLEAN.replace("9.875", cell)))).tolist() == [[1, 3]]


@pytest.mark.parametrize("cut", [2, 4, 6, 7, 20])
def test_a_last_line_that_was_cut_is_left_out(read, cut):
    with pytest.warns(UserWarning, match="line 5: the last line is cut off"):
        np.testing.assert_array_equal(read(CLEAN[:-cut])[:, 1:], VALUES[:3])


def test_a_stray_row_is_left_out_and_a_jump_back_refused(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_DISORDER", 10)
    lines = [f"{START + step},1\n" for step in range(30_000)]
    with pytest.warns(UserWarning, match="line 30002: the time goes far back; left out 1 such row"):
        assert len(read("".join(["gps_time,speed\n", *lines, lines[0]]), columns.VEHICLE_SPEED)) == 30_000
    with pytest.raises(InputError, match="line 30002: the time goes far back; sort"):
        read("".join(["gps_time,speed\n", *lines, *lines[:20]]), columns.VEHICLE_SPEED)


@settings(derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck))
@given(st.integers(0, len(CLEAN)), st.integers(0, 20), st.text('0123456789.,;"\n\t e-+nif[]', max_size=6))
def test_damage_gives_rows_in_order_or_an_input_error(read, start, length, piece):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            times = read(CLEAN[:start] + piece + CLEAN[start + length :])[:, 0]
        except InputError as error:
            assert "a.csv" in str(error)
        else:
            assert (np.diff(times[np.isfinite(times)]) >= 0).all()
