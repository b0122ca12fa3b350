"""The columns of a loan book, under the headers that banks give them."""

from tailcap.core.basel import ASSET_CLASSES
from tailcap.core.names import fold
from tailcap.inputs.opt_in import OptIn
from tailcap.inputs.ratings import PD, PD_SD, RATING
from tailcap.tables.headers import Column

_WHO = "obligor,borrower,customer,client,counterparty,debtor,issuer,kunden,kd,kreditnehmer,schuldner"
_NUMBER = "id,no,nr,number,code,key,nummer"

ID = Column(
    "id",
    "text",
    (
        "",
        "loan id,loan identifier,position id,facility id,deal id,contract id,account id,exposure id,loan number,"
        "loan no,contract number,account number,kreditnummer,kredit id,kredit nr,kontonummer,konto nr,"
        "vertragsnummer,darlehensnummer,geschäftsnummer",
        "isin",
        "cusip",
        "loan,facility,position,konto,kredit,number,no,nr,nummer",
    ),
)
OBLIGOR = Column(
    "obligor",
    "text",
    (
        "",
        ",".join(f"{who} {what}" for who in _WHO.split(",") for what in _NUMBER.split(",")),
        "borrower,customer,client,counterparty,debtor,issuer,kreditnehmer,kunde,schuldner,gegenpartei,kontrahent,emittent",
        "obligor name,borrower name,customer name,client name,counterparty name,issuer name,kundenname",
        "name,company,firma",
    ),
)
EXPOSURE = Column(
    "exposure",
    "amount",
    (
        "ead,exposure at default,exposure amount,exposure value,credit exposure,gross exposure,net exposure,balance,"
        "outstanding,outstanding balance,outstanding amount,forderung,forderungshöhe,forderungswert,forderungsbetrag,"
        "obligo,engagement,saldo,inanspruchnahme,restschuld,risikopositionswert,ausfallkredithöhe",
        "principal balance,current balance,outstanding principal,unpaid principal balance,upb,current upb,"
        "current loan upb,current actual upb",
        "amount,loan amount,principal,notional,notional value,nominal,market value,book value,betrag,kreditbetrag,"
        "kreditvolumen,volumen,marktwert,buchwert",
    ),
    required=True,
)
LGD = Column(
    "lgd",
    "fraction",
    ("loss given default,mean lgd,lgd mean,elgd,verlustquote,verlustquote bei ausfall,ausfallverlustquote",),
    lowest=0.02,
)
MATURITY = Column(
    "maturity",
    "years",
    (
        "effective maturity,remaining maturity,residual maturity,time to maturity,restlaufzeit",
        "maturity date,fälligkeit,endfälligkeit",
        "term,tenor,laufzeit",
    ),
)

BOOK_COLUMNS = (
    OBLIGOR,
    ID,
    EXPOSURE,
    PD,
    RATING,
    PD_SD,
    LGD,
    Column(
        "recovery",
        "fraction",
        (
            "recovery rate,erlösquote,verwertungsquote",
            "assumed recovery rate,expected recovery rate,assumed recovery,expected recovery",
        ),
        lowest=0.02,
    ),
    Column("lgd_sd", "fraction", ("lgd std,lgd volatility,lgd sigma,lgd standard deviation,sd lgd",)),
    Column(
        "sector",
        "text",
        (
            "sektor",
            "industry,industry sector,business sector,sector name,branche,wirtschaftszweig",
            "sector code,business",
        ),
    ),
    Column(
        "asset_correlation", "fraction", ("assetkorrelation,asset corr", "rho,r squared,rsq,correlation,korrelation")
    ),
    Column("asset_class", "text", ("exposure class,basel class,irb class,forderungsklasse,risikopositionsklasse",)),
    MATURITY,
    Column("turnover", "number", ("annual turnover,annual sales,sales,revenue,umsatz,jahresumsatz",)),
    Column("group", "text", ("group id,connected clients,group of connected clients,kreditnehmereinheit,gvk",)),
    Column("group_correlation", "fraction"),
    Column("elbe", "fraction", ("el best estimate,best estimate of expected loss,beel",)),
)

UNDRAWN = OptIn(
    Column(
        "undrawn",
        "amount",
        (
            "undrawn amount,undrawn balance,undrawn commitment,undrawn limit,undisbursed,undisbursed amount,"
            "undisbursed balance,unused commitment,unused limit,unutilised amount,unutilized amount,"
            "unfunded commitment,offene zusage,offene zusagen,offene linie,freie linie",
        ),
    ),
    "add a share of it to the exposure",
    (Column("ccf", "fraction", ("credit conversion factor,conversion factor,konversionsfaktor",)),),
)
COLLATERAL = OptIn(
    Column(
        "collateral",
        "amount",
        ("collateral value,collateral amount,collateral market value,sicherheiten,sicherheitenwert,sicherheit",),
    ),
    "lower the LGD by it",
    (
        Column("collateral_type", "text", ("type of collateral,collateral class,sicherheitenart,sicherheitenklasse",)),
        Column("haircut", "fraction", ("collateral haircut,bewertungsabschlag",)),
    ),
)
GUARANTOR = OptIn(
    Column("guarantor", "text", ("guarantor id,guarantor name,protection provider,bürge,garant,garantiegeber",)),
    "count the guarantees",
    (
        Column(
            "guaranteed",
            "amount",
            ("guaranteed amount,amount guaranteed,guarantee amount,bürgschaftsbetrag,garantiebetrag",),
        ),
        Column("guarantor_pd", "fraction", ("pd guarantor,pd of guarantor,pd bürge,pd garant",)),
        Column("guarantor_sector", "text", ("guarantor industry,sector of guarantor,branche bürge",)),
        Column("guarantor_class", "text", ("guarantor asset class,guarantor exposure class,class of guarantor",)),
    ),
)
COUNT = OptIn(
    Column("count", "number", ("loan count,number of loans,no of loans,number of obligors,anzahl,anzahl kredite",)),
    "treat each row as a pool of so many loans",
)
COUNTRY = OptIn(
    Column("country", "text", ("country of risk,risk country,risikoland", "country code,country name,land,sitzland")),
    "give each country a factor",
)
MARGIN = OptIn(
    Column("margin", "fraction", ("net margin,credit margin,net interest margin,marge,nettomarge,kreditmarge",)),
    "show the return on capital",
)
AMORTISATION = Column(
    "amortisation",
    "text",
    ("amortization,amortisation type,amortization type,repayment type,repayment profile,tilgungsart,tilgungsform",),
)
COUPON = Column("coupon", "fraction", ("coupon rate,kupon,nominalzins", "interest rate,zinssatz"))
CURRENCY = Column("currency", "text", ("ccy,loan currency,currency code,währung,kreditwährung",))

OPT_INS: tuple[OptIn, ...] = (UNDRAWN, COLLATERAL, GUARANTOR, COUNT, MARGIN)
"""The columns that stay text until the user names them."""

_CLASS_SYNONYMS = {
    "corporate": "corporates,corp,sme,sme corporate,corporate sme,large corporate,unternehmen,firmenkunden,kmu,"
    "corporates sme,corporate other,corporates other,specialised lending,specialized lending,spezialfinanzierungen",
    "bank": "banks,institution,institutions,institute,institut,banken",
    "sovereign": "sovereigns,government,central government,staat,staaten,zentralstaaten,central governments,"
    "central bank,central banks,central govt central bank,central governments and central banks",
    "financial": "financials,large financial,unregulated financial,financial institution",
    "hvcre": "high volatility commercial real estate",
    "mortgage": "mortgages,residential mortgage,residential mortgages,retail mortgage,baufinanzierung,hypothek,"
    "retail secured by residential property,retail secured by immovable property,retail secured by real estate",
    "revolving": "qrre,qualifying revolving,qualifying revolving retail,retail revolving,qrre revolver,credit card",
    "transactor": "transactors,qrre transactor",
    "other-retail": "retail,retail other,consumer,mengengeschäft,sonstiges mengengeschäft,retail sme,sme retail,"
    "retail other sme,retail other non sme",
}
CLASS_INDEX = {
    fold(spelling): index
    for index, name in enumerate(ASSET_CLASSES)
    for spelling in (name, *_CLASS_SYNONYMS[name].split(","))
}
