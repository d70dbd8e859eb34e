"""What a heading says its column is about."""

from pipelines.ingest.parsing.words import any_word

names_a_status = any_word(
    r"\w*status\w*|stat|sts|state|statut|etat|estado|situacion|situacao|stato|zustand|open closed|"
    r"^o c$|tila|durumu?|stav|статус|状态|状態"
)
of_payments = any_word(
    r"payments?|pay|pmt|pymt|check|cheque|chq|chk|transaction|trans|txn|disbursement|clearing|"
    r"\w*(zahl|buchung|betal|betaal)\w*|paiement|reglement|pago|pagamento"
)
of_claims = any_word(r"claims?|clm|file|case|\w*(schaden|schade)\w*|sinistr[eo]|siniestro|dossier")
of_something_else = any_word(
    r"policy|pol|\w*(police|vertrag)\w*|poliza|polizza|contra\w+|cover\w*|litig\w*|legal|suit|"
    r"subro\w*|recovery|salvage|reins\w*|fraud|siu|employ\w*|work|marital|vehicle|licen[cs]e|"
    r"vendor|payee|provider|customer|insured|member|tax|review|audit|method|mode|card|instrument|"
    r"channel|region|zone|area|territory|class|grade|band|group|tier|gender|sex|cause|peril|"
    r"name|department|team|network|\w*patient|handler|adjuster|examiner|user|initials"
)
