"""Labels, which come off the air and so are untrusted text (ETSI TS 101 756, annex C)."""

import unicodedata

LABEL_BYTES = 16
_EBU_LATIN = (
    "\0ĘĮŲĂĖĎȘȚĊ\0\0ĠĹŻŃąęįųăėďșțċŇĚġĺż\0"
    " !\"#ł%&'()*+,-./0123456789:;<=>?"
    "@ABCDEFGHIJKLMNOPQRSTUVWXYZ[Ů]Ł_"
    "Ąabcdefghijklmnopqrstuvwxyz«ů»ĽĦ"
    "áàéèíìóòúùÑÇŞß¡Ÿâäêëîïôöûüñçşğıÿ"
    "ĶŅ©ĢĞěňőŐ€£$ĀĒĪŪķņĻģļİńűŰ¿ľ°āēīū"
    "ÁÀÉÈÍÌÓÒÚÙŘČŠŽÐĿÂÄÊËÎÏÔÖÛÜřčšžđŀ"
    "ÃÅÆŒŷÝÕØÞŊŔĆŚŹŤðãåæœŵýõøþŋŕćśźťħ"
)
_CODECS = {4: "latin-1", 6: "utf-16-be", 15: "utf-8"}


def decode_label(raw: bytes, character_set: int) -> str:
    """Whatever could steer a terminal, or reorder or break a line, is left out."""
    codec = _CODECS.get(character_set)
    text = raw.decode(codec, errors="replace") if codec else "".join(_EBU_LATIN[byte] for byte in raw)
    return "".join(each for each in text if unicodedata.category(each) not in ("Cc", "Cf", "Zl", "Zp")).strip()


def encode_label(text: str) -> bytes:
    """In the EBU's Latin set, which is number 0."""
    return bytes(map(_EBU_LATIN.index, text[:LABEL_BYTES].ljust(LABEL_BYTES)))
