"""Detect a text file's encoding from its byte-order mark, its validity, or the most plausible code page."""

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import islice

from psqrnn.io.parsing import names
from psqrnn.utils.errors import PsqrnnError, listing

_BOMS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_SAMPLE = 200_000  # the number of bytes used to detect UTF-16
_MIN_EVERYDAY, _MIN_EVERYDAY_KOREAN = 0.75, 0.9  # share of common characters in a double-byte decoding
_MIN_IN_WORDS = 0.7  # share of an alphabet's letters that must form words
_SCORE_MARGIN = 0.04  # decodings this close to charset-normalizer's best score are as likely
# Each double-byte code page, with the bytes of its everyday characters.
_DOUBLE = {
    "gb18030": rb"[\xa1-\xa3\xb0-\xf7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "euc_jp": rb"[\xa1-\xa5\xb0-\xcf].",
    "cp950": rb"[\xa1-\xc6].",
}
_ALPHABETS = {"cp1251": "CYRILLIC", "koi8_r": "CYRILLIC", "cp866": "CYRILLIC", "cp1253": "GREEK"}
_ALPHABETS |= {"cp1255": "HEBREW", "cp1256": "ARABIC", "cp874": "THAI"}
# Turkish, Polish, and Czech with Slovak. Icelandic, which shares bytes with them, has other vowels.
_LATIN = (("cp1254", "âçğıİîöşûü"), ("cp1250", "ąćęłńóśźż"), ("cp1250", "áäčéěíľňóôřšťúůýž"))


def decode(name: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text and its encoding. A byte-order mark overrides `encoding`."""
    encoding = next((codec for mark, codec in _BOMS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _detect_unicode(data) or _detect_code_page(name, data)
    try:
        text = data.decode("gb18030" if encoding.upper() == "GBK" else encoding)
    except LookupError:
        raise PsqrnnError(f"unknown dataset.encoding '{encoding}'; use a name like gbk or cp1251") from None
    except ValueError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise PsqrnnError(
            f"{name}, row {row}: not valid {encoding}; save the file as UTF-8, or set dataset.encoding=..."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    binary = "\x00" in text and (encoding == "latin-1" or 50 * text.count("\x00") > len(text))
    if binary or re.match(r"(?i)\s*(<[!?]?(html|doctype|xml|table|meta)|%PDF|[\[{]\s*[\[{\"])", text):
        raise PsqrnnError(
            f"{name}: not a CSV, TSV, xlsx, xls, Parquet or Stata table; save it as one of these"
        )
    return text, encoding


def _detect_unicode(data: bytes) -> str | None:
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) > max(len(data[:_SAMPLE]) / 10, 4 * min(even, odd)):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    with suppress(UnicodeDecodeError):
        data.decode()
        return "UTF-8"
    if b"\x00" in data:
        return "latin-1"  # not text at all, which the caller reports
    loose = _non_ascii_words(data).decode(errors="replace")
    damaged = len(re.findall("[^\x00-\x7f\ufffd]", loose)) > 3 * loose.count("\ufffd")
    return "UTF-8" if damaged else None  # the caller names the row of the damaged byte


def _non_ascii_words(data: bytes) -> bytes:
    """The words that are not ASCII. No code page has a digit, a space or a separator inside a character."""
    words = (m[0] for m in re.finditer(rb"[\x40-\xff]+", data) if not m[0].isascii())
    return b" ".join(word for word in islice(words, 5000) if len(word) < 2000)


def _detect_code_page(name: str, data: bytes) -> str:
    """Return the code page that decodes the bytes most plausibly, if one is clearly best."""
    sample = b" ".join(islice(dict.fromkeys(_non_ascii_words(data).split()), 300))
    texts = {}
    for codec in (*_DOUBLE, *_ALPHABETS):
        with suppress(UnicodeDecodeError):
            if _is_plausible(text := sample.decode(codec), codec):
                texts[codec] = text
    if not texts and (latin := _detect_latin(sample)):
        return latin
    if not texts and not re.search(rb"[\x80-\xff]{4}|[a-z][\xa3\xb9\xb3\xbf][a-z]", sample):
        return "Windows-1252"
    best = _best_decodings(sample, texts) if len(texts) > 1 else list(texts)
    if len(best) == 1:
        return "GBK" if best[0] == "gb18030" else best[0]
    options = listing(f"{codec} ({' '.join(texts[codec].split()[:2])[:20]})" for codec in best)
    options = options and f": it could be {options}"
    raise PsqrnnError(
        f"{name}: the text is not UTF-8, and its encoding is uncertain{options}; "
        f"save the file as UTF-8, or name the encoding, as in dataset.encoding={next(iter(best), 'cp1250')}"
    )


def _detect_latin(sample: bytes) -> str | None:
    """The code page of the one language whose letters these are, if Windows-1252 would garble them."""
    if not re.search(rb"[\xd0\xdd\xde\xf0\xfd\xfe]|[\x8c\x9f\xa3\xb3\xb9\xbf][a-z\xe0-\xff]", sample):
        return None
    fitting = set()
    for codec, letters in _LATIN:
        foreign = set(re.sub("[\x00-\x7f\xa0–—‘’“”„°²€]", "", sample.decode(codec, "replace")))
        if foreign <= set(letters + letters.upper()):
            fitting.add(codec)
    return fitting.pop() if len(fitting) == 1 else None


def _is_plausible(text: str, codec: str) -> bool:
    """Whether the decoded text is mostly common characters of one script, not mixed into Latin words."""
    foreign = re.sub("[\x00-\x7f]", "", text)
    if codec in _DOUBLE:
        usual = sum(bool(re.fullmatch(_DOUBLE[codec], char.encode(codec))) for char in foreign)
        # An accented letter and its neighbour also make a double-byte character, but one amid Latin letters.
        amid = len(re.findall(r"(?<![^\x00-\x7f])[^\x00-\x7f][a-z]|[a-z][^\x00-\x7f](?![^\x00-\x7f])", text))
        needed = _MIN_EVERYDAY_KOREAN if codec == "cp949" else _MIN_EVERYDAY
        return usual - amid >= needed * len(foreign) > 0
    words = [
        word
        for word in re.findall(r"[^\x00-\x40_«»–—№]{3,}", text)
        if all(unicodedata.name(char, "").startswith(_ALPHABETS[codec]) for char in word)
        and (word[1:] == word[1:].lower() or word.isupper())
    ]
    return sum(map(len, words)) >= _MIN_IN_WORDS * len(foreign) > 0


def _best_decodings(sample: bytes, texts: dict[str, str]) -> list[str]:
    """Return the one encoding that gives a familiar word, or else those that charset-normalizer prefers."""
    from charset_normalizer import from_bytes

    familiar = [codec for codec, text in texts.items() if names.FAMILIAR.search(text)]
    if len(familiar) == 1:
        return familiar
    repeated = b" ".join([sample] * (1 + 200 // len(sample)))
    scores = {
        codec: match.coherence / 2 - match.chaos
        for codec in texts
        for match in from_bytes(repeated, cp_isolation=[codec], threshold=0.3, enable_fallback=False)
    }
    ranked = sorted(scores, key=lambda codec: -scores[codec])
    if ranked[:1] == ["cp949"] and "gb18030" in texts and len(set(texts["cp949"])) < 7:
        return ["cp949", "gb18030"]  # a few Chinese characters may well be everyday Korean too
    return [codec for codec in ranked if scores[codec] > scores[ranked[0]] - _SCORE_MARGIN] or list(texts)
