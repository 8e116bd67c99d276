"""What a column's heading says about it. Headings only settle what the content leaves open."""

import re
import unicodedata
from typing import Literal

Role = Literal[
    "key_id",
    "key_version",
    "authentication_key",
    "key",
    "manufacturer",
    "name",
    "other",
    "radio_id",
    "id",
]

# Searched in this order, in lower case, without accents, spaces and punctuation.
_WORDS: dict[Role, str] = {
    "key_id": "^(key|schlue?ssel)(id|index)$",
    "key_version": "^(key|schlue?ssel)version$",
    "authentication_key": "authenti|^g?ak$",
    "key": "key|schlue?ssel|klucz|noe?gle|nyckel|nokkel|sleutel|clave|chiave|^cle|^klic|kulcs"
    "|avain|^aes|^dek$|^gu?ek$",
    "manufacturer": "manufact|herstel|producent|fabrikat$|fabri[ck]ant|vendor|^maker?$|^flag",
    "name": "name|nazwa|navn|namn|naam|^nom(e|bre)?$|bezeichnung|descri|^opis|location|einbauort"
    "|standort|lokalizacja|placering",
    "other": "custom|kunde|klient|order|ordre|auftrag|bestell|zamow|arti[ck]|part(n|$)|invoice"
    "|rechnung|liefer|deliver|^dat[aeou]|dat(e|um|o)$|plz|post|zip|phone|telefon|[gu]uid"
    "|reading|stand$|config|typ|year|jahr|frequen",
    "radio_id": "radio|funk|nakladk|modul|komunikac|secondary|sekundae?r|mbus",
    "id": "seri[aeo]|seryjn|fabryczn|fabri[ck]|meter|zae?hler|gerae?t|device|licznik|wodomierz"
    "|maa?ler|matar|compteur|contador|matricola|systemtitle|ident|^(id|sn|din)$",
}
_NUMBER = "n(r|o|umm?er|umber)$|id$"
_UNACCENTED = str.maketrans("łøæ", "loa")


def plain(heading: str) -> str:
    letters = unicodedata.normalize("NFKD", heading[:100].casefold().translate(_UNACCENTED))
    return "".join(filter(str.isalnum, letters))


def role_of(heading: str) -> Role | None:
    text = plain(heading)
    return next((role for role, words in _WORDS.items() if re.search(words, text)), None)


def may_name_ids(heading: str) -> bool:
    """Whether a heading that reads as something else could still be that of the meters' numbers."""
    text = plain(heading)
    by_maker = role_of(heading) == "manufacturer" and re.search(_NUMBER, text)
    return bool(by_maker or re.search(_WORDS["id"], text))
