import pytest

from coilplan import InputError
from coilplan.case_studies.prepared import prepare
from coilplan.case_studies.study import identity, load_study
from coilplan.decoding import decode, legacy_encoding, wide_encoding

WESTERN = [
    "Süd",
    "Müller",
    "Straße,Ölmühle,GRÜNAU",
    "Genève,Zürich HB,Säge",
    "Liège,Málaga",
    "Hôtel de Ville,Sacré-Cœur,L’Haÿ,Gare à côté",
    "Peñíscola,1º de Mayo,Nº 5",
    "São João,Praça",
    "Università,Forlì",
    "Tromsø,Ålesund,Værnes,Ø",
    "Hafnarfjörður,Þingvellir",
    "Markt – Nord,„Post“,5 €,20 m²",
]
OTHERS = [
    ("cp1250", "Dworzec Główny,Plac Wolności,Świętokrzyska"),
    ("cp1250", "Łódź"),
    ("iso8859-2", "Dworzec Główny,Plac Wolności,Świętokrzyska"),
    ("cp1250", "Hlavní nádraží,Náměstí Míru,Anděl"),
    ("cp1250", "Plzeň,Přerov"),
    ("cp1251", "Вокзал,улица Ленина,Рынок"),
    ("cp1251", "ВОКЗАЛ,ЦЕНТРАЛЬНЫЙ РЫНОК"),
    ("koi8-r", "Вокзал,улица Ленина,Рынок"),
    ("cp1253", "Σύνταγμα,Ομόνοια,Πειραιάς"),
    ("cp1253", "ΣΥΝΤΑΓΜΑ,ΟΜΟΝΟΙΑ,ΠΕΙΡΑΙΑΣ"),
    ("cp1254", "Kadıköy,Beşiktaş,Üsküdar"),
    ("cp1254", "Taksim Meydanı,Şişli"),
    ("cp1255", "תחנה מרכזית,רחוב הרצל,בית חולים"),
    ("cp1256", "المحطة المركزية,شارع الملك,المطار"),
    ("cp932", "東京駅,新宿,市役所前"),
    ("cp932", "さくら通り,バスセンター"),
    ("gbk", "北京站,人民广场,中山路"),
    ("gbk", "人民广场,Müller"),
    ("big5", "臺北車站,市政府,中山路"),
    ("cp949", "서울역,시청,강남"),
]


@pytest.mark.parametrize(("codec", "names"), [*(("cp1252", names) for names in WESTERN), *OTHERS])
def test_stop_names_come_out_right(codec, names):
    text, notes = "stop,lat\n" + "".join(f"{name},50.1\n" for name in names.split(",")), []
    assert decode(text.encode(codec), "stops.csv", notes) == text
    (note,) = notes
    assert ("read as Windows-1252" in note) == (codec == "cp1252")


def test_a_stray_byte_does_not_garble_utf_8():
    notes = []
    assert decode("Łódź\nSüd\n".encode() + b"Caf\xe9", "stops.csv", notes) == "Łódź\nSüd\nCafé"
    assert [note.place for note in notes] == ["stops.csv"]


def test_a_real_latin_1_feed_stays_western(data):
    content = (data / "feeds/atb-latin1-calendar-dates-only/stops.txt").read_bytes()
    assert legacy_encoding(content, "stops.txt", [], None) == "cp1252"


@pytest.mark.parametrize("named", [None, "cp932"])
def test_a_sample_may_end_inside_a_character(named):
    assert legacy_encoding("東京駅\n新宿\n市役所前\n中央病院".encode("cp932")[:-1], "stops.txt", [], named) == "cp932"


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le"])
def test_a_named_code_page_leaves_unicode_alone(codec):
    notes, content = [], "stop\r\nSüd".encode(codec)
    assert (decode(content, "stops.csv", notes, "cp1251"), notes) == ("stop\nSüd", [])
    assert (wide_encoding(content[:4]) is None) == codec.startswith("utf-8")


def test_a_named_code_page_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match=r'stops\.csv, line 2 is neither UTF-8 nor "ascii"'):
        decode("stop\nSüd".encode("cp1252"), "stops.csv", [], "ascii")


def test_the_study_names_the_code_page_of_its_files_and_itself(study):
    path = study / "study.toml"
    text = path.read_text(encoding="utf-8").replace("# encoding =", 'encoding = "cp1257" #')
    path.write_bytes(text.replace('name = "', 'name = "Rīga ', 1).encode("cp1257"))
    (study / "own.csv").write_bytes("id,lat,lon\nRīga,50,10".encode("cp1257"))
    (study / "layout.csv").write_bytes("id\nRīga".encode("cp1257"))
    prepared = prepare(study, {"candidates.files": "own.csv", "layout.fixed": "layout.csv"})
    assert (prepared.study.name[:4], prepared.instance.sites[0].id) == ("Rīga", "Rīga")
    assert sum("read as cp1257" in str(note) for note in prepared.notes) == 3


@pytest.mark.parametrize("name", ["klingon", "", "base64", "rot13", "utf-16", "idna"])
def test_only_code_pages_can_be_named(study, name):
    with pytest.raises(InputError, match="name a code page"):
        load_study(study, {"encoding": name})


def test_the_encoding_counts_only_if_it_is_set(study):
    assert "encoding" not in identity(load_study(study))
    assert identity(load_study(study, {"encoding": "cp1250"}))["encoding"] == "cp1250"
    assert prepare(study).build != prepare(study, {"encoding": "cp1250"}).build
