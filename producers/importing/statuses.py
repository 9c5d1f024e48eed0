"""What an order's status says about its delivery, in English, Spanish, Portuguese, French or German."""

import re
from enum import Enum
from functools import lru_cache

from producers.importing.fields import squash


class Outcome(Enum):
    """Each value is what the user is told of such statuses."""

    NOT_DELIVERED = "cancelled, whatever its delivery time"
    REFUNDED = "cancelled unless it has a delivery time"
    OPEN = "not delivered yet, whatever its delivery time"
    BY_ITS_TIMES = "delivered if it has a delivery time"


_NEGATED = re.compile(
    "(not|never|un|non|no|nao|pas|nicht|cannot|couldnt|wasnt|unableto)(be|been|se|fue|foi|ete|pudo)*"
    "(deliver|complet|fulfil|success|receiv|collected|pickedup|(at)?home|found|reach|avail|show|answer"
    "|entreg|conclu|livr|zugestellt|zustellbar|geliefert|angetroffen|erfolgreich)"
)
# What follows such a first word is a remark, as in "Delivered (customer not home)".
_DELIVERED = re.compile("delivered|entregad[oa]|entregue|livree?|zugestellt|geliefert")
_FILLER = re.compile("|order|successfully|pedido|commande|bestellung|erfolgreich")
_PATTERNS = {
    Outcome.OPEN: (
        "^(order)?(new|open|pending|preparing|inprogress|intransit|enroute|ontheway|outfordelivery|delivering"
        "|notyetdelivered|pendiente|encamino|pendente|acaminho|emrota|encours|offen|unterwegs)$"
    ),
    Outcome.NOT_DELIVERED: (
        "cancel|void|reject|declin|fail|abort|return|refus|expire|abandon|absent|timedout|incomplete"
        "|damaged|attempted|wrongaddress|^(order)?lost|^rto$|^deleted$"
        "|anulad|rechaz|recus|fallid|falh|devuel|devol|ausente|perdid|extravi|expirad|insucesso"
        "|annul|echec|echou|retour|perdu|storn|abgebrochen|abgelehnt|fehlgeschlagen|verweigert|zuruck|zurueck|verloren"
    ),
    # Money also goes back for a dinner that came cold.
    Outcome.REFUNDED: "refund|reembols|rembours|erstattet",
}
_LONGEST_TEXT = 100


@lru_cache(maxsize=1 << 10)
def read_status(text: str) -> Outcome:
    words = [squash(word) for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", text[:_LONGEST_TEXT])]
    if _DELIVERED.fullmatch(next((word for word in words if not _FILLER.fullmatch(word)), "")):
        return Outcome.BY_ITS_TIMES
    # A negation begins a word: "repas livré" holds no "pas livré".
    if any(_NEGATED.match("".join(words[start:])) for start in range(len(words))):
        return Outcome.NOT_DELIVERED
    letters = squash(text)
    return next((each for each, pattern in _PATTERNS.items() if re.search(pattern, letters)), Outcome.BY_ITS_TIMES)
