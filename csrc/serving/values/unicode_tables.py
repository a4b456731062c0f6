"""Write the tables that unicode.cpp includes. The build runs this.

    python unicode_tables.py OUTPUT

They come from the interpreter's own Unicode database, so C++ and Python agree on every text.
"""

import sys
import unicodedata
from pathlib import Path

HANGUL_VOWELS, HANGUL_TAILS = range(0x1161, 0x1176), range(0x11A8, 0x11C3)
HANGUL_SYLLABLES = range(0xAC00, 0xD7A4)  # composed by arithmetic; Python 3.15 lists their parts
ASSIGNED = range(0x30000)  # no later plane has a mark, a decomposition or a case


def table(kind, name, rows):
    lines = "".join(f"    {{{', '.join(map(hex, row))}}},\n" for row in sorted(rows))
    return f"constexpr {kind} {name}[] = {{\n{lines}}};\n"


def runs(codes):
    """The first and the last code of each run of consecutive ones."""
    firsts = sorted(code for code in codes if code - 1 not in codes)
    return zip(firsts, sorted(code for code in codes if code + 1 not in codes), strict=True)


def tables():
    parts, classes, foldings = {}, {}, {}
    for code in ASSIGNED:
        if code in HANGUL_SYLLABLES:
            continue
        letter = chr(code)
        if (spelled := unicodedata.decomposition(letter)) and spelled[0] != "<":
            parts[code] = [*(int(part, 16) for part in spelled.split()), 0][:2]
        if combining := unicodedata.combining(letter):
            classes[code] = combining
        if (folded := letter.casefold()) != letter:
            foldings[code] = [*map(ord, folded), 0, 0][:3]
    composed = {code for code in parts if unicodedata.is_normalized("NFC", chr(code))}
    seconds = {parts[code][1] for code in composed}
    unstable = {*classes, *(parts.keys() - composed), *seconds, *HANGUL_VOWELS, *HANGUL_TAILS}
    return [
        table("Composite", "kByWhole", [(code, *pair) for code, pair in parts.items()]),
        table("Pairing", "kByParts", [(*parts[code], code) for code in composed]),
        table("CombiningClass", "kCombiningClasses", classes.items()),
        table("Folding", "kFoldings", [(code, *rest) for code, rest in foldings.items()]),
        table("CodeRange", "kUnstable", runs(unstable)),
    ]


if __name__ == "__main__":
    output = Path(sys.argv[1])
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text("".join(tables()), encoding="ascii")
