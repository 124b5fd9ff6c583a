"""Tell the code page of text that is not Unicode.

A table has few words, and from those alone charset-normalizer takes "Süd" for Chinese or Arabic. So it chooses only
among the code pages in which the words are spelled best, and Windows-1252 stays unless another spells them better.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

_MOST_CELLS = 300
_CELL = re.compile(rb'[^\r\n,;\t"]+')  # no code page has these bytes inside a character
_WORD = re.compile(r"(?:[A-Za-z]|[^\x00-\x7f\xa0\u3000])+")
# Punctuation is at home in every language, but only where it is usually written.
_PUNCTUATION = re.compile(r"^[«„“‘‚¿¡§№£€–—]+|[»“”’…°ºª²³®™€·–—]+$|(?<=\w)[’´–—](?=\w)|(?<=l)·(?=l)")
_RARE = 0.4  # what a rare letter counts, where a foreign one counts 1
_MIXED = 0.3  # and a letter of another Western language
_AS_GOOD = 0.005  # of the bytes beyond ASCII


class _Language(NamedTuple):
    """Its letters beyond ASCII, in lower case, and a pattern for those that stand where it never has them."""

    usual: str
    rare: str = ""
    misplaced: str = "$^"


def _latin(usual: str, misplaced: str = "$^") -> _Language:
    return _Language(usual + "é", "", misplaced)  # cafés are everywhere


_WESTERN = (
    _latin("äöüßåšž"),  # German, Swedish, Finnish
    _latin("æøåôóü", "(?<=i)æ$|ø(?=[ie]$|[aou]|e[^nr])"),  # Danish, Norwegian
    _latin(
        "àâçèêëîïôùûüÿœ", "^[èœ](?![uirv]|s?$)|[èê](?=[aiouk]|e.)|œ(?![uiedrn])|(?<!o)ù|.ê$|ë$(?<![aiou]ë)|î(?![lnmt])"
    ),  # French, Dutch
    _latin("áíñóúü", "ñ(?![aeiouáéíóú])"),  # Spanish
    _latin("áàâãçêíóôõú", "ã(?![oes]|$)|õ(?!e)"),  # Portuguese
    _latin("àçèíïòóúü", "^è|è(?=[aioukz])"),  # Catalan
    _latin("àèìòù", "[àèìòù](?=.)"),  # Italian
    _latin("àèìòù", "[èìù](?![a-df-il-pr-u])|(?<![a-dfghlmnprst])[èìù]|ì(?=st|n$|l$)|^.*[jkvwyz].*$"),  # Gaelic
    _Language(
        "áðéíóúæöøþ", "ý", "^ð|ø(?=[aeiouáí])|(?<=[^aáeéiíoóuúyýæöørgf])ð|þ(?=$|[^aeiouyáéíóúýæöjrv]|[aeiou]$)|ý$"
    ),  # Icelandic, Faroese
    _latin("äöüõšž", "õ$"),  # Estonian
)
_FRENCH_END = "č(?=s$|[b-df-hj-np-tvz]+u?es?$)"  # Genève, misread
_CENTRAL = (
    _latin("ąćęłńóśźż", "^[ąęń]|[ćńśź](?=[aeiouy])"),  # Polish
    _latin(
        "áčďěíňóřšťúůýž",
        f"{_FRENCH_END}|(?<=...)ý(?!$|ch$|m$)|(?<![bdfmnptv])ě|(?<![bcdfhkmptvzřaáeéěiíoóuúůyý])(?<=.)ř",
    ),  # Czech
    _latin(
        "áäčďíĺľňóôŕšťúýž",
        f"{_FRENCH_END}|(?<=...)ý(?!$|ch$|m$)|(?<![bpmv])ä|ŕ(?![bcčdklmnpsštvzž])|(?<![bdhkmpstvzž])[ĺŕ]",
    ),  # Slovak
    _latin("áíóöőúüű"),  # Hungarian
    _latin("čćđšž", _FRENCH_END),  # Croatian, Slovene
    _latin("ăâîşţ"),  # Romanian
)
_TURKISH = (_latin("çğıöşüâî\u0307", "(?<![aeıioöuüâ\u0307])ğ|ğ(?=[fv])"),)
_BALTIC = (_Language("čėįšųūž", "ąę", _FRENCH_END), _Language("āčēģīķļņšūž", "", _FRENCH_END))
_CYRILLIC = (
    _Language("абвгдеиклмнопрстуяі", "жзйфхцчшщъыьэюёїєґўђјљњћџѓќѕ", "^[ъыь]|(?<=[аеиоуя])[ъыь]|(?<![аеиоуыяюіїэ])й"),
)
_GREEK = (_Language("αάγδεέηήιίκλμνοόπρσςτυύω", "βζθξφχψώϊϋΐΰ", "ς(?=.)|[βγδζθκλμπτφχψ]$|[άέήίόύώ](?=.*[άέήίόύώ])"),)
_HEBREW = (_Language("אבדהוחילמםנןעפקרשת", "גזטכךסףצץ׳״־", "[ךםןףץ](?=.)|(?<=..)[כמנפצ]$"),)
_ARABIC = (_Language("ابةتجحدرسشعفقكلمنهويیک", "ءآأؤإئثخذزصضطظغىپچژگ،", "[ةى](?=.)"),)
_THAI = (_Language("กงดตทนบปมยรลวสหอะัาิีุเแ่้", "ขคจฉชซญฎฏฐฑฒณถธผฝพฟภศษฬฮำึืูโใไ็๊๋์ๆฯฤ", "^[ะ-ฺ็-์]|[เ-ไ]$"),)


def _spelling_faults(word: str, language: _Language) -> float:
    lower = word.lower()
    faults = sum(_RARE if each in language.rare else each not in language.usual for each in lower if each > "\x7f")
    faults += len(re.findall(language.misplaced, lower))
    for pair in map("".join, itertools.pairwise(word)):
        if not pair.isascii():
            faults += pair[0].islower() and pair[1].isupper()
            faults += min(pair) <= "\x7f" and language.usual[0] >= "\u0370"  # Latin beside another script
    if language.usual[0] < "\u0370":
        faults += len(word) / 2 if len(word) > 2 and min(word) > "\x7f" else 0  # accents on every letter
    elif len(word) > 1 and word[0].islower():
        faults += _RARE  # names start with a capital, and scripts without capitals look like this
    elif len(word) > 2 and word[1:].lower() != word[1:] and not word.replace("ς", "").isupper():
        faults += 1
    return faults


def _any_of(languages: Sequence[_Language]) -> Callable[[list[str]], float]:
    """Each word may be in another language, as in Switzerland, though one for all is likelier."""

    def faults(words: list[str]) -> float:
        table = [[_spelling_faults(word, own) for own in languages] for word in words]
        mixed, alike = sum(map(min, table)), min(map(sum, zip(*table, strict=True)), default=0)
        return mixed + _MIXED * (alike - mixed)

    return faults


def _one_of(languages: Sequence[_Language]) -> Callable[[list[str]], float]:
    return lambda words: min(sum(_spelling_faults(word, own) for word in words) for own in languages)


@cache
def _characters(codec: str, first: int, last: int) -> frozenset[str]:
    return frozenset("".join(code.to_bytes(2).decode(codec, "ignore") for code in range(first, last + 1)))


def _everyday(codec: str, *ranges: tuple[int, int]) -> Callable[[list[str]], float]:
    """East Asian standards put the characters of everyday use in `ranges` of their own."""

    def faults(words: list[str]) -> float:
        usual = [_characters(codec, *each) for each in ranges]
        rare = sum(not any(each in own for own in usual) for word in words for each in word if each > "\x7f")
        # An accented letter and the next one also make a character, which then stands alone in a Latin word.
        alone = sum(len(re.findall("(?<![^A-Za-z])[^A-Za-zà-ǜ](?![^A-Za-z])", word)) for word in words)
        return 1.5 * rare + 2 * alone

    return faults


def _korean(words: list[str]) -> float:
    """Chinese also reads as Hangul, but has many syllables with a doubled start or an unusual end."""
    syllables = [ord(each) - 0xAC00 for word in words for each in word if "\uac00" <= each <= "\ud7a3"]
    odd = sum(code // 588 in (1, 4, 8, 10, 13) or code % 28 not in (0, 1, 4, 8, 16, 17, 21) for code in syllables)
    return odd + _everyday("euc_kr", (0xB0A1, 0xC8FE))(words)


_WESTERN_PAGE = "cp1252"
_SELDOM_USED = ("koi8-u", "cp866", "euc_jp")  # these must read better by a whole letter
_CHINESE = ((0xA1A1, 0xA1BF), (0xA3A1, 0xA3FE), (0xA8A1, 0xA8BA), (0xB0A1, 0xD7F9))
_JAPANESE = ((0x8141, 0x817C), (0x824F, 0x8396), (0x889F, 0x9872))
_PAGES = {  # the more common first
    _WESTERN_PAGE: ("Windows-1252", _any_of(_WESTERN)),
    "cp1250": ("Windows-1250 (Central European)", _one_of(_CENTRAL)),
    "cp1254": ("Windows-1254 (Turkish)", _one_of(_TURKISH)),
    "cp1257": ("Windows-1257 (Baltic)", _one_of(_BALTIC)),
    "iso8859-2": ("ISO 8859-2 (Central European)", _one_of(_CENTRAL)),
    "cp1251": ("Windows-1251 (Cyrillic)", _one_of(_CYRILLIC)),
    "cp1253": ("Windows-1253 (Greek)", _one_of(_GREEK)),
    "cp1255": ("Windows-1255 (Hebrew)", _one_of(_HEBREW)),
    "cp1256": ("Windows-1256 (Arabic)", _one_of(_ARABIC)),
    "cp932": ("Shift JIS (Japanese)", _everyday("cp932", *_JAPANESE)),
    "cp949": ("Windows-949 (Korean)", _korean),
    "gb18030": ("GB 18030 (Chinese)", _everyday("gb2312", *_CHINESE)),
    "cp950": ("Big5 (Chinese)", _everyday("big5", (0xA140, 0xA17E), (0xA440, 0xC67E))),
    "euc_jp": ("EUC-JP (Japanese)", _everyday("cp932", *_JAPANESE)),
    "cp874": ("Windows-874 (Thai)", _one_of(_THAI)),
    "koi8-u": ("KOI8 (Cyrillic)", _one_of(_CYRILLIC)),
    "cp866": ("DOS 866 (Cyrillic)", _one_of(_CYRILLIC)),
    "iso8859-7": ("ISO 8859-7 (Greek)", _one_of(_GREEK)),
}


def title_of(codec: str) -> str:
    return _PAGES[codec][0]


def likeliest_code_page(sample: bytes) -> str:
    """The codec in which `sample` reads best."""
    cells = _telling_cells(sample)
    size = sum(byte > 0x7F for byte in cells)
    faults = {codec: _faults(cells, codec) for codec in _PAGES}
    least = min(faults.values())
    close = [codec for codec in _PAGES if faults[codec] <= least + _AS_GOOD * size]
    texts = {codec: cells.decode(codec, "replace") for codec in close}
    if least > size / 2 or cells.decode(_WESTERN_PAGE, "replace") in texts.values():
        return _WESTERN_PAGE
    import charset_normalizer  # most studies are in UTF-8, and need not wait for it

    matches = charset_normalizer.from_bytes(cells, cp_isolation=close, preemptive_behaviour=False)
    fits = {str(match): (match.chaos, -match.coherence) for match in matches}
    return min(close, key=lambda codec: (fits.get(texts[codec], (1.0, 0.0)), faults[codec]))


def _telling_cells(sample: bytes) -> bytes:
    """The distinct cells that are not ASCII, one a line. Numbers and repeats would drown them."""
    lines = (line for line in sample.splitlines() if not line.isascii())
    cells: dict[bytes, None] = {}
    for line in lines:
        cells |= dict.fromkeys(cell for cell in _CELL.findall(line) if not cell.isascii())
        if len(cells) > _MOST_CELLS:
            break
    return b"\n".join(cells)


def _faults(cells: bytes, codec: str) -> float:
    text = cells.decode(codec, "replace")
    words = [part for word in _WORD.findall(text) for part in _PUNCTUATION.split(word) if not part.isascii()]
    return _PAGES[codec][1](words) + 3 * text.count("\ufffd") + (codec in _SELDOM_USED)
