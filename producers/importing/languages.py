"""Headers in Spanish, Portuguese, French and German, as patterns over their letters without accents."""

OF = "(of|de|del|dela|do|da|du|des|der|d)?"
LATITUDE = "latitud|breitengrad|breite"
LONGITUDE = "longitud|langengrad|laengengrad|lange"
RESTAURANT = "restaurante|tienda|comercio|loja|estabelecimento|magasin|filiale"
PICKUP = "origen|recogida|origem|coleta|retirada|origine|depart|retrait|collecte|enlevement|ramassage|abholung|abhol"
DROPOFF = "destino|entrega|cliente|livraison|arrivee|lieferung|liefer|kunde|kunden|ziel|zustellung"
DRIVER = "repartidor|conductor|mensajero|entregador|estafeta|motoboy|livreur|coursier|fahrer|kurier"
DATE = "fecha|data|datum"

_ORDER = "(pedido|orden|encomenda|commande|bestellung|bestell|auftrags?)"
_NUMBER = "(id|no|nr|n|num|numero|nummer|codigo|cod)"
_TIME = f"(({DATE}|date)(y|e|et)?)?(hora|horario|heure|uhrzeit|zeit|zeitpunkt)"
_PROMISED = "(prometid[oa]|previst[oa]|estimad[oa]|limite|promise?|prevue?|estimee?|zugesagte?|geplante?|soll)"
_DELIVERY = "(entrega|entregad[oa]|entregue|livraison|livree?|lieferung|liefer|geliefert|zustellung|zugestellt)"
_AT = "(en|em|a|le|am|um)"


def _time(event: str) -> str:
    return f"({_TIME}|{DATE}|date){OF}{event}(real|reelle)?|{event}({_TIME}|{_AT})"


_PATTERNS = {
    "order_id": f"{_NUMBER}{OF}{_ORDER}|{_ORDER}{_NUMBER}?",
    "date": f"({DATE}|date){OF}{_ORDER}|{_ORDER}({DATE})|{DATE}",
    "placed_at": _time(f"({_ORDER}|creacion|creado|criacao|criado|creation|creee?|bestellt|erstellt)") + f"|{_TIME}",
    "ready_at": _time(f"{_ORDER}?(list[oa]|pront[oa]|prete?|fertig|abholbereit)"),
    "promised_at": _time(f"({_DELIVERY}?{_PROMISED}|{_PROMISED}{OF}{_DELIVERY})")
    + f"|{_DELIVERY}{_TIME}?{_PROMISED}|prazo({OF}entrega)?|previsao{OF}entrega|liefertermin",
    "picked_up_at": _time(f"({PICKUP}|recogido|coletado|abgeholt)"),
    "delivered_at": _time(_DELIVERY),
    "ready_minutes": f"(tiempo|tempo|temps){OF}(preparacion|preparo|preparacao|preparation)(min)?|zubereitungszeit",
    "delivered_minutes": f"(tiempo|tempo|temps|duree){OF}{_DELIVERY}(min)?|lieferdauer",
    "status": f"(estado|situacao|statut|etat|status)({OF}{_ORDER})?|{_ORDER}status",
    "starts_at": f"({_TIME}{OF})?(inicio|entrada|debut|(schicht)?beginn)({OF}(turno|service))?",
    "ends_at": f"({_TIME}{OF})?(fin|fim|salida|saida|(schicht)?ende)({OF}(turno|service))?",
    "vehicle": "vehiculo|veiculo|vehicule|fahrzeug",
}


def in_other_languages(field: str) -> tuple[str, ...]:
    return (_PATTERNS[field],) if field in _PATTERNS else ()
