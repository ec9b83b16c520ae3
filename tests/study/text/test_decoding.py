import pytest

from simcred import StudyError

ROWS = "0,1.5\n1,2.5\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_its_mark(table, encoding, mark):
    own = table(f"{mark}试验记录\r\n时间,θ\r\n{ROWS}".encode(encoding))
    assert (own.header, own.found["encoding"]) == (["时间", "θ"], encoding)


@pytest.mark.parametrize(
    ("page", "header"),
    [
        ("cp1252", "Zeit,Länge (µm)"),
        ("cp1252", "Durée,Température (°C)"),
        ("cp1252", "Año,Área (m²)"),
        ("cp1252", "Tid,Højde Ø"),
        ("cp1252", "à,é"),
        ("cp1250", "Czas,Siła ściskająca"),
        ("cp1250", "Čas,Napětí a průhyb těles ř"),
        ("cp1251", "Время,Температура (°C)"),
        ("cp866", "Время,Температура"),
        ("cp1253", "Χρόνος,Θερμοκρασία"),
        ("cp850", "Länge,Höhe (µm)"),
        ("cp850", "t,T (°C)"),
        ("cp437", "Durée,T (°C)"),
        ("mac-roman", "Durée,Température (°C)"),
        ("mac-roman", "t,T (°C)"),
        ("cp932", "時間,温度 (℃)"),
        ("cp932", "タイム,ポンプ圧力"),
        ("gbk", "时间,温度 (℃)"),
        ("cp949", "시간,온도"),
        ("cp950", "時間,溫度"),
    ],
)
def test_a_code_page_is_told_from_the_names(table, page, header):
    own = table(f"{header}\n{ROWS}".encode(page))
    assert own.header == header.split(",")
    assert own.found["encoding"].endswith("(assumed)")


@pytest.mark.parametrize(("page", "name"), [("cp932", "ポ"), ("gbk", "億"), ("cp1252", "ƒ")])
def test_a_bar_inside_a_character_is_no_separator_and_one_after_it_is(table, page, name):
    own = table(f"t|{name}|y\n0|1|2\n1|3|4\n".encode(page))
    assert own.numbers("y").tolist() == [2, 4]


@pytest.mark.parametrize("page", ["cp1252", "cp850", "mac-roman"])
def test_a_legacy_space_between_thousands_is_one(read, page):
    assert read("t;y\n0;1\xa0234,5\n".encode(page))["y"] == [1234.5]


def test_the_key_settles_the_page_unless_the_file_marks_its_own(table):
    assert table(f"t,ě\n{ROWS}".encode("cp1250"), encoding="windows-1250").header == ["t", "ě"]
    assert table(f"t,ě\n{ROWS}".encode("utf-8-sig"), encoding="cp1250").header == ["t", "ě"]


def test_a_stray_byte_garbles_no_other_name(table):
    assert table("t,Dé,".encode() + b"\xb0C\n0,1,2\n").header == ["t", "Dé", "°C"]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (b"PK\x03\x04\x14\x00", {}),
        (b"t,y\n0,1\n1,\0\0\0\0", {}),
        (ROWS.encode("utf-16")[:-1], {}),
        (b"t,\xff\n0,1\n", {"encoding": "ascii"}),
    ],
)
def test_what_is_not_text_is_refused(table, content, keys):
    with pytest.raises(StudyError, match="not a text file"):
        table(content, **keys)
