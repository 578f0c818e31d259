"""What a column's header says that it holds."""

import re

from epimodels.tables.parsing.words import fold, fold_header

_WEEK_WORDS = (
    "iso|epi|epid|epidemiologic(al?|a)|epidem|mmwr|cdc|calendar|year|ano|of|de|do|da|no|num|number"
    "|nu|pri|not|notificacao|report(ing)?|onset|start(ing)?|end(ing)?|begin(ning)?|commencing"
    "|date|melde|kalender|inicio|sintomas"
)
# Each is searched for in the header's words.
_PATTERNS = {
    "week": rf"^(({_WEEK_WORDS}) ?)*(weeks?|wk|semana|sem|semaine|settimana|woche)"
    rf"( ?({_WEEK_WORDS}))*$|^(se|ew|kw)$|ini ?se$",
    "weekly": r"week(?!day)|semana|^(se|ew|sem (pri|not))$|ini ?se$",
    "iso": r"\biso(?! ?(code|[23]|alpha))|melde ?woche|kalender ?woche|^kw$",
    "sunday": r"\bepi|mmwr|\bcdc|^(se|ew|sem (pri|not))$",
    "year": r"^(epi ?|iso ?|mmwr ?|nu |melde)?(year|yr|ano|anio|anno|annee|jahr)"
    r"( epi\w*| iso| notificacao)?$",
    "month": r"^(month|mes|mo|mese|mois|monat)$",
    "season": r"^(season|temporada|saison)$",
    "yearmonth": r"^(year ?month|month ?year|ano ?mes|mes ?ano|yyyymm|competencia)$",
    "day": r"^(day|dia|dy|giorno|jour|tag)$",
    "day of year": r"^(doy|yday|day of (the )?year|dia do ano|julian day)$",
    "date": r"\b(date|data|dt|fecha)\b|datum|^yyyymmdd$",
    "hour": r"^(hora|hour|hr|time|horario|heure)\b( (utc|gmt|local|medicao|of day))*$",
    "start": r"start|begin|commenc|\bini|^(from|desde)\b|\bfrom$|first (day|date)",
    "end": r"\bend|end ?date|\bfim\b|\bfin(al)?\b|termino|^(to|ate|hasta)\b|\bto$|last (day|date)",
    "event": r"sintoma|symptom|onset|illness|\bsin\b",
    "cases": r"\b(cases?|casos?|casi|fallzahl|counts?|deaths?|obitos|mortes|confirm\w+"
    r"|positiv[ieo]s?)\b",
    "rate": r"\b(per|por|by|rate|taxa|ratio|percent|pct|avg|mean|media|est|100k|inzidenz"
    r"|incidencia)\b",
    "new": r"\b(new|nov[oa]s|nuev[oa]s|nuovi|daily|weekly|diarios?|incid\w*)\b",
    "cumulative": r"\b(a?c+umul\w*|cum|kumul\w*|ytd|to date)\b",
    "code": r"\b(u?id|code\w*|cod|codigo|codice|geocode|fips|ibge|location)\b|^(nu|nr)\b"
    r"|^(age|idade)( group| years?)?$",
    "variable": r"^(variable|indicator|indicador|measure|metric|target|signal|element|unit)\b",
    "rain": r"precip|\bprcp|\bprectot|\brain|chuva|lluvia|pluvio",
    "weather": r"\b(temp\w*|t ?(max|min|med|avg|2m)|umid\w*|humid\w*)\b|precip|prcp|\brain|chuva",
    "population": r"^(pop|population|populacao|poblacion)\b",
    "latitude": r"^lat(itude?)?$",
    "longitude": r"^(lon|long|lng|longitude?)$",
}
_COMPILED = {kind: re.compile(pattern) for kind, pattern in _PATTERNS.items()}
_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|is|les|le)(:| [^\d]{1,40})?|overall|persons|(ins)?gesamt"
    r"|(all|both|tod[oa]s|ambos)(( l?[oa]s)? (age|sex|group|regi|state|area|case|strat|count"
    r"|idade|faixa|estado|municip|edad)\w*( groups)?)?"
)
_COUNTS = re.compile(
    r"((new|probable|notified|confirmed) )?(cases|casos|counts?|deaths|obitos)"
    r"( (novos|provaveis|notificados|confirmados))?|pop|population|populacao"
)


def header_words(header: str) -> str:
    """`PeriodStartDate` and `period_start (date)` both give `period start date`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", fold(parted)))


def says(header: str, *kinds: str) -> bool:
    """Whether the header speaks of any of these."""
    words = header_words(header)
    return any(_COMPILED[kind].search(words) for kind in kinds)


def side_of(header: str) -> str | None:
    """`"start"` or `"end"`, if the header says which end of a period it dates."""
    sides = [side for side in ("start", "end") if says(header, side)]
    # The date on which symptoms began starts no period.
    return (
        sides[0]
        if len(sides) == 1 and (says(header, "weekly") or not says(header, "event"))
        else None
    )


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label)))


def names_counts(header: str) -> bool:
    """Whether it can only be a number of people."""
    return bool(_COUNTS.fullmatch(fold_header(header)))


def holds_cases(header: str) -> bool:
    return says(header, "cases") and not says(header, "rate", "date", "code")
