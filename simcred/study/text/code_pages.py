"""Which legacy code page a table is in, judged from the few words that it has.

General detectors need running prose. A table offers a handful of names and units.
"""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice

_WESTERN = ("äöüß", "àâçéèêëîïôùûüœ", "áéíóúñü", "áâãàçéêíóôõú", "àèéìòù", "åäöæøé", "áðéíóúýþæö")
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_CYRILLIC = ("".join(map(chr, range(0x430, 0x450))) + "\u0451\u0454\u0456\u0457\u0491",)
_GREEK = ("".join(map(chr, range(0x3AC, 0x3CF))),)
_TURKISH = ("çğöşü\u0131\u0130",)
# Of pages that fit equally well, the first wins.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1251": _CYRILLIC,
    "cp850": _WESTERN,
    "mac-roman": _WESTERN,
    "cp437": _WESTERN,
    "cp1254": _TURKISH,
    "cp1253": _GREEK,
    "cp866": _CYRILLIC,
}
# The bytes of each page's everyday characters and signs.
_EVERYDAY = {
    "cp932": rb"[\x81-\x83\x87-\x98].",
    "cp949": rb"[\xa1\xa3\xa7\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}
_SIGNS_IN_PLACE = re.compile(
    r"(?<![^\W\d_])(?:[°º](?=[CFK]?(?![^\W\d_]))|[µμ](?=[a-zA-Zε]{0,6}\b)|[±‰€Øø×](?![^\W\d_]))"  # noqa: RUF001
    r"|(?:(?<=\b[a-z])|(?<=\b[cdkm]m)|(?<=\bin)|(?<=\bft))[²³](?![^\W\d_])|(?<=[a-zA-Z])·(?=[a-zA-Z])"
    r"|(?<=[a-z ])°(?=[CFK]\b)|(?<=\d)[\xa0\u2019](?=\d)|\xa0(?=[(\[])|(?<=[a-z])\u2019(?=[a-z])"
    r"|(?<![^\W\d_])[\u2013\u2014\u03a9\u0394](?![a-z]{2})(?![^\x00-\x7f])|[©®](?= )"
)
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")


def likeliest_page(content: bytes) -> str:
    lines = _lines_beyond_ascii(content)
    sample = b"\n".join(lines)
    if _is_mostly_utf8(sample):
        return "utf-8"
    misfits = {}
    for page in (*_ALPHABETS, *_EVERYDAY):
        with suppress(UnicodeDecodeError):
            text = sample.decode(page)
            faults = (
                _misspelled(text, _ALPHABETS[page]) if page in _ALPHABETS else _rare(text, page)
            )
            misfits[page] = (_changes_cells(text, content), faults)
    return min(misfits, key=misfits.__getitem__)


def _lines_beyond_ascii(content: bytes) -> list[bytes]:
    lines: list[bytes] = []
    start = 0
    while len(lines) < 50 and (high := _HIGH_BYTE.search(content, start)):
        before = content[max(start, high.start() - 2000) : high.start()]
        after = re.split(rb"[\r\n]", content[high.start() : high.start() + 2000])[0]
        start = high.start() + len(after)
        if len(after) == 2000:  # The cut must not halve a character.
            after = re.sub(rb"^(.*[\x00-\x3f]).*", rb"\1", after)
        lines.append(re.split(rb"[\r\n]", before)[-1] + after)
    return lines


def _is_mostly_utf8(sample: bytes) -> bool:
    """Legacy text forms a valid sequence by chance, but seldom as often as an invalid one."""
    text = sample.decode(errors="replace")
    familiar = re.findall(
        r"[\xa0-\u017f\u0391-\u03c9\u0410-\u044f\u2000-\u22ff\u3000-\ud7a3]", text
    )
    return len(familiar) >= text.count("\ufffd")


def _changes_cells(text: str, content: bytes) -> bool:
    """A bar is the one separator that can be the second byte of a character."""
    rows = islice(filter(bytes.isascii, reversed(content[-20_000:].splitlines())), 20)
    usual = Counter(row.count(b"|") for row in rows if row).most_common(1)
    if not usual or not (bars := usual[0][0]):
        return False
    return all(line.count("|") != bars for line in text.split("\n"))


def _misspelled(text: str, alphabets: tuple[str, ...]) -> int:
    """The characters that no one language would put where they stand."""
    text = _SIGNS_IN_PLACE.sub(" ", text)
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    in_numbers = len(re.findall(r"\d[^\x00-\x7f]\d", text))
    return in_numbers + min(sum(_faults(word, own) for word in words) for own in alphabets)


def _faults(word: str, alphabet: str) -> int:
    beyond = [letter for letter in word if not letter.isascii()]
    if alphabet[0] < "\u0370":
        in_script = len(beyond) < 2 or 3 * len(beyond) <= 2 * len(word) + 1
    else:
        in_script = len(beyond) == len(word)
    if not in_script:
        return len(beyond)
    foreign = sum(letter not in alphabet and letter.lower() not in alphabet for letter in beyond)
    tail = "".join(letter for letter in word[1:] if letter.isalpha())
    odd_case = any(map(str.isupper, beyond[not word[0].isascii() :])) and not word.isupper()
    return foreign + (odd_case or (tail.isupper() and any(map(str.islower, beyond))))


def _rare(text: str, page: str) -> float:
    """The bytes of characters that are seldom used, or that stand inside a Latin word."""
    codes = [letter.encode(page, errors="replace") for letter in text if not letter.isascii()]
    rare = sum(2 for code in codes if not re.fullmatch(_EVERYDAY[page], code, re.DOTALL))
    inside = len(re.findall(r"[a-zA-Z][^\x00-\x7f]|[^\x00-\x7f][a-z]", text))
    # Most Chinese words are valid Korean too, so a few characters prove nothing.
    return rare + inside + (page == "cp949" and len(set(codes)) < 4) / 2
