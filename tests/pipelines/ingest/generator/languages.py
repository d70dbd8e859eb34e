"""The headings and words of several claims systems."""

from dataclasses import dataclass

_COLUMNS = [
    "claim_id",
    "occurrence_date",
    "report_date",
    "close_date",
    "payment_date",
    "amount",
    "evaluation_date",
    "paid_to_date",
    "case_reserve",
    "status",
    "mark",
    "claim_status",
    "indemnity",
    "expense",
    "recovery",
    "type",
    "line",
]
FIELDS = _COLUMNS[:9]


@dataclass(frozen=True)
class Language:
    headings: str
    paid: str
    void: str
    marks: str
    claim_statuses: str
    types: str
    is_known: bool = True
    """If not, its user names the columns of the fields in the settings."""

    def heading(self, column):
        return dict(zip(_COLUMNS, self.headings.split("; "), strict=True)).get(column, column)

    def words(self, kind):
        return getattr(self, kind).split("; ")


LANGUAGES = [
    Language(
        "Claim Number; Loss Date; Report Date; Close Date; Check Date; Check Amount; As Of Date; "
        "Paid To Date; Outstanding Reserve; Check Status; D/C; Claim Status; Paid Loss; "
        "Paid Expense; Subrogation; Pay Type; LOB",
        "Cleared; Issued; Outstanding",
        "Voided; Stop Pay",
        "D; C",
        "Open; Re-Opened; Closed",
        "Indemnity; Salvage",
    ),
    Language(
        "CLM_REF; ACCIDENT_DT; NOTIFIED_DT; FINALISED_DT; TXN_DT; TXN_AMOUNT; VALUATION_DT; "
        "TOTAL_PAYMENTS; TOTAL_OUTSTANDING; TXN_STATUS; DR_CR_IND; FILE_STATUS; DAMAGES_PAID; "
        "LEGAL_FEES; RECOVERIES; NATURE; CLASS_OF_BUSINESS",
        "POSTED; PAID",
        "CANCELLED; REJECTED",
        "DR; CR",
        "O; R; C",
        "PAYMENT; REFUND",
    ),
    Language(
        "Schadennummer; Schadendatum; Meldedatum; Abschlussdatum; Zahlungsdatum; Betrag; Stichtag; "
        "Zahlungen kumuliert; Rückstellung; Zahlungsstatus; S/H; Schadenstatus; Entschädigung; "
        "Regulierungskosten; Regress; Buchungsart; Sparte",
        "gebucht; ausgezahlt",
        "storniert",
        "S; H",
        "offen; wiedereröffnet; geschlossen",
        "Zahlung; Regress",
    ),
    Language(
        "N° de sinistre; Date de survenance; Date de déclaration; Date de clôture; "
        "Date de règlement; Montant; Date d'arrêté; Total réglé; Provision; Statut du paiement; "
        "Sens; État du dossier; Principal; Frais; Recours; Nature; Branche",
        "Payé; Émis",
        "Annulé; Rejeté",
        "Débit; Crédit",
        "Ouvert; Rouvert; Clos",
        "Règlement; Recours",
    ),
    Language(
        "Nº siniestro; Fecha de ocurrencia; Fecha de aviso; Fecha de cierre; Fecha de pago; "
        "Importe; Fecha de corte; Total pagado; Reserva; Estado del pago; Signo; Estado; "
        "Indemnización; Gastos; Recobros; Concepto; Ramo",
        "Pagado",
        "Anulado",
        "+; -",
        "Abierto; Reabierto; Cerrado",
        "Pago; Recobro",
    ),
    Language(
        "K01; D01; D02; D03; D04; B01; D05; B02; B03; Status; Sign; Open/Closed; Indemnity; "
        "ALAE; Salvage; Kind; Portfolio",
        "Paid",
        "Void; Cancelled",
        "Debit; Credit",
        "Open; Reopened; Closed - paid",
        "Loss payment; Recovery",
        is_known=False,
    ),
]
