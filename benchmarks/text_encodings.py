"""The share of small order files that each detector of encodings reads without one wrong letter.

It needs `pip install faker chardet charset-normalizer faust-cchardet`.
"""

from collections.abc import Callable
from contextlib import suppress
from random import Random
from statistics import mean

import cchardet
import chardet
import charset_normalizer
from faker import Faker

from producers.importing.csv_text import decode_text

DETECTORS = {
    "chardetng-py with webencodings": lambda content: decode_text(content)[1],
    "chardet": lambda content: chardet.detect(content, prefer_superset=True)["encoding"],
    "faust-cchardet": lambda content: cchardet.detect(content)["encoding"],
    "charset-normalizer": lambda content: charset_normalizer.detect(content)["encoding"],
}
ANY = "de_DE es_ES pl_PL ru_RU tr_TR ar_AA ja_JP zh_CN"
GROUPS = {
    "UTF-8": {"utf-8": ANY, "utf-8-sig": ANY},
    "UTF-16": {"utf-16": ANY},
    "UTF-16, no mark": {"utf-16-le": ANY},
    "1252": {"cp1252": "de_DE fr_FR es_ES es_MX pt_BR sv_SE da_DK it_IT"},
    "Other Windows": {
        **{"cp1250": "pl_PL cs_CZ hu_HU", "cp1251": "ru_RU uk_UA", "cp1253": "el_GR", "cp1254": "tr_TR"},
        **{"cp1255": "he_IL", "cp1256": "ar_AA", "cp1257": "lt_LT lv_LV et_EE", "cp1258": "vi_VN", "cp874": "th_TH"},
    },
    "East Asian": {"cp932": "ja_JP", "euc_jp": "ja_JP", "gbk": "zh_CN", "big5": "zh_TW", "euc_kr": "ko_KR"},
    "Mac, DOS, KOI8": {"mac_roman": "de_DE fr_FR es_ES", "cp850": "de_DE es_ES", "koi8_r": "ru_RU", "cp866": "ru_RU"},
}
FILES_A_GROUP = 360


def saved_file(encoding: str, locales: str, dice: Random) -> tuple[bytes, str]:
    names = Faker(dice.choice(locales.split()))
    names.seed_instance(dice.random())
    local_share = dice.choice([0.3, 1])
    text = "Order No,Restaurant,Courier,Pickup Lat,Pickup Lng,Dropoff Lat,Dropoff Lng,Order Time\r\n"
    for row in range(dice.choice([2, 3, 5, 10, 30])):
        who = f"{names.last_name()},{names.name()}" if dice.random() < local_share else f"Pizza Hut,c{row}"
        points = ",".join(f"{dice.uniform(10, 60):.5f}" for _ in range(4))
        text += f"{1000 + row},{who},{points},2027-01-15 12:{dice.randrange(60):02}\r\n"
    content = text.encode(encoding, errors="ignore")
    return saved_file(encoding, locales, dice) if (text := content.decode(encoding)).isascii() else (content, text)


def is_read(content: bytes, detect: Callable[[bytes], str | None], text: str) -> bool:
    with suppress(LookupError, UnicodeError):
        return content.decode(detect(content) or "utf-8").removeprefix("\ufeff") == text
    return False


def main() -> None:
    dice = Random(2)
    groups = [
        [saved_file(*kind, dice) for kind in group.items() for _ in range(FILES_A_GROUP // len(group))]
        for group in GROUPS.values()
    ]
    print("| Library |", " | ".join(GROUPS), "|")
    for name, detect in DETECTORS.items():
        shares = (mean(is_read(content, detect, text) for content, text in files) for files in groups)
        print(f"| {name} |", " | ".join(f"{share:.0%}" for share in shares), "|")


if __name__ == "__main__":
    main()
