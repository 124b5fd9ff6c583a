"""Text from bytes, however an editor or a spreadsheet saved it."""

import codecs

from coilplan.code_pages import likeliest_code_page, title_of
from coilplan.errors import InputError
from coilplan.findings import Finding, Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = 'id,"name";0\t1\n'  # every code page writes this as ASCII does
_STRAY = "coilplan-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY, _as_western)


def decode(content: bytes, name: object, notes: Notes, encoding: str | None = None) -> str:
    """Text with `\\n` line ends. What is not Unicode is read in `encoding`, or else in the likeliest code page."""
    wide = wide_encoding(content[:4])
    try:
        text = content.decode(wide or "utf-8-sig")
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(f"{name} is not readable as {wide} text. Save it as UTF-8.") from error
        content = content.removeprefix(codecs.BOM_UTF8)
        text = legacy_text(content, legacy_encoding(content, name, notes, encoding))
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def wide_encoding(start: bytes) -> str | None:
    """The codec of a file that starts with these four bytes, if it is UTF-16 or UTF-32."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return None
    return f"utf-{32 if start.count(0) == 3 else 16}-{'be' if start[0] == 0 else 'le'}"


def legacy_encoding(sample: bytes, name: object, notes: Notes, encoding: str | None) -> str:
    """The codec for `legacy_text` of a file that is not valid UTF-8, with a note that says which it is."""
    as_unicode = sample.decode(errors="replace")
    faults = as_unicode.count("\ufffd")
    if sum(each > "\x7f" for each in as_unicode) > 4 * faults:  # no code page is so nearly UTF-8 by chance
        text = f"{faults} byte(s) of this UTF-8 file were read as Windows-1252. Check its names, and save it again."
        notes.append(Finding(text, str(name)))
        return "utf-8"
    if encoding:
        try:
            codecs.getincrementaldecoder(encoding)().decode(sample)  # which may end inside a character
        except UnicodeDecodeError as error:
            line = sample.count(b"\n", 0, error.start) + 1
            raise InputError(
                f'{name}, line {line} is neither UTF-8 nor "{encoding}". Correct the study\'s encoding, or save the'
                " file as UTF-8."
            ) from error
        notes.append(f"{name} is not UTF-8 and was read as {encoding}, as the study says.")
        return encoding
    codec = likeliest_code_page(sample)
    notes.append(
        f"{name} is not UTF-8 and was read as {title_of(codec)}. If names look wrong, save it as UTF-8, or name its"
        ' code page in the study, as in encoding = "cp1250".'
    )
    return codec


def legacy_text(content: bytes, codec: str) -> str:
    return content.decode(codec, _STRAY if codec == "utf-8" else "replace")


def require_code_page(name: str) -> None:
    """Raise ValueError unless Python knows a code page of this name."""
    try:
        is_code_page = _PLAIN.encode().decode(name) == _PLAIN and codecs.lookup(name).name != "idna"
    except (LookupError, ValueError):
        is_code_page = False
    if not is_code_page:
        raise ValueError('name a code page, such as "cp1250", "iso8859-7" or "shift_jis"')
