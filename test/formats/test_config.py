import dataclasses

import pytest

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.config import load_settings, node_names, read_values
from gnss_ins_fusion.schema import option
from gnss_ins_fusion.settings import Settings

EXPECTED = Settings().with_values({"mode": "tc", "nhc.enabled": False, "imu.position": [1.0, 0.0, 0.001]})
CLEAN = "mode: tc\nnhc:\n  enabled: false\nimu:\n  position: [1.0, 0.0, 0.001]\n"
INDENTED = "".join("    " + line for line in CLEAN.splitlines(keepends=True))


@pytest.fixture
def load(tmp_path):
    def load(text, *assignments, encoding="utf-8"):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "a.yaml", assignments)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\N{NO-BREAK SPACE} "),
        "mode: TC\nnhc.enabled: no\nimu.position: [1, 0, 1e-3]\nbaro:\n",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n" + INDENTED,
        "other:\n  ros__parameters:\n    port: 5\n/car/fusion_node:\n  ros__parameters:\n" + INDENTED,
    ],
)
def test_every_form_gives_the_same_settings(load, text, encoding):
    assert load(text, encoding=encoding) == EXPECTED


def test_an_integer_becomes_a_float(load):
    assert type(load("odometer: {scale: 2}").odometer.scale) is float


def test_assignments_go_over_the_file(load):
    assert load("mode: lc", "mode=tc", "nhc.enabled:=False", "imu.position=[1, 0, 0.001]") == EXPECTED
    assert load("imu.rotation_deg: [0, 0, 90]", "imu.rotation_deg=none") == Settings()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nhc:\n  enable: true\n", "line 2: unknown setting 'nhc.enable'; did you mean 'nhc.enabled'"),
        ("mode: tc\nmode: lc\n", "line 2: setting mode is given twice"),
        ("nhc:\n\tenabled: true\n", "line 2: not YAML.*indent with spaces"),
        ("odometer.scale: 0,5\n", "line 1: setting odometer.scale must be a number"),
        ("odometer.scale: .nan\n", "line 1: setting odometer.scale must"),
        ("imu.position: [1, 2]\n", "line 1: .*three numbers"),
        ("- mode\n", "line 1: expected lines such as"),
        ("a: &a {b: 1}\nc: *a\n", "repeated by an alias"),
        ("mode: !!python/object/apply:os.getcwd []\n", "line 1: setting mode must be one of"),
        ("#\n" * 200_000, "longer than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named_with_its_line(load, text, cause):
    with pytest.raises(InputError, match=f"a.yaml.*{cause}"):
        load(text)


def test_each_node_gets_its_own_section_and_its_share_of_the_wildcard(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Driver:
        address: int = option(0, "On the bus.")
        rate: float = option(1.0, "In Hz.")

    (path := tmp_path / "a.yaml").write_text(
        "/**:\n  ros__parameters: {rate: 5, mode: tc}\n/car/imu_driver:\n  ros__parameters: {address: 0x68}\n"
    )
    assert node_names(path) == ["imu_driver"]
    assert read_values(path, Driver(), "imu_driver") == {"rate": 5.0, "address": 104}
    assert read_values(path, Settings(), "fusion_node") == {"mode": "tc"}
    path.write_text("mode: tc")
    assert read_values(path, Driver(), "imu_driver") == {}


def test_an_assignment_needs_a_value():
    with pytest.raises(InputError, match="KEY=VALUE"):
        load_settings(None, ["mode"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("remark", "encoding"),
    [("\u201cWagen\u201d \u2026 x: 5 \u20ac", "cp1252"), ("車両の設定", "shift_jis"), ("Настройки", "cp866")],
)
def test_remarks_in_a_legacy_code_page_do_no_harm(load, remark, encoding):
    assert load(f"# {remark}\n{CLEAN}", encoding=encoding) == EXPECTED


def test_a_value_in_a_legacy_code_page_is_warned_of(load):
    with pytest.warns(UserWarning, match="line 1: the file is not in UTF-8.*save it as UTF-8"):
        assert load("saved.file: Größe.json\n", encoding="cp1252").saved.file == "Größe.json"
