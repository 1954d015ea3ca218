"""What a column's heading means. Accents, letter case, spacing and units in brackets make no difference."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

from closebell.files.reader.grid import text_of
from closebell.messages.records import KINDS

# A field answers to its own name and then to these, the likeliest first. Its name is listed only to rank it lower.
_SYNONYMS = {
    "date": "asof asofdate quotedate datadate pricedate pricingdate valuationdate spotdate snapshotdate",
    "symbol": "ticker tickersymbol symbols tickers sym ric seriesid sccode tckrsymb holdingticker",
    "close": "settle settlepr settleprice settlementprice close closelast closeprice closingprice pxlast rawclose"
    " unadjustedclose clspric closingindexvalue schluss schlusskurs cloture cierre zamkniecie chiusura fechamento"
    " 終値 收盘 收盘价 收盤價 종가 settlement price prc lastprice last kurs zuletzt dernier ultimo nav",
    "volume": "vol pxvolume volumen wolumen ttltrdqnty tottrdqty ttltradgvol totalvolume",
    "currency": "ccy",
    "underlying": "underlyingsymbol underlyingticker root ticker actsymbol symbol",
    "expiry": "expiration expirationdate expirydate expdate expiredate optionexpiration lasttradingday"
    " finalsettlementdate exdate",
    "right": "optiontype putcall callput cpflag cp type",
    "strike": "strikeprice",
    "bid": "bidprice bestbid bideod bid1545",
    "ask": "askprice offer bestoffer bestask askeod ask1545",
    "id": "isin cusip bondid identifier sedol",
    "price": "cleanprice close last lastprice tradeprice",
    "coupon": "couponrate cpn",
    "maturity": "maturitydate",
    "par_outstanding": "amountoutstanding amtoutstanding outstanding outstandingamount",
    "ytm": "yieldtomaturity",
    "rating_sp": "sprating sp standardpoors",
    "rating_moodys": "moodysrating moodys",
    "rating_fitch": "fitchrating fitch",
    "country": "location countryofrisk domicile",
    "action": "actiontype event eventtype type",
    "ratio": "splitratio",
    "amount": "cashamount",
    "other": "newsymbol",
    "industry": "gicssector sector",
    "market_cap": "marketcapitalization marketcapitalisation mktcap",
    "free_float": "freefloatfactor floatfactor iwf",
    "period_end": "periodending periodenddate fiscaldateending",
    "revenue": "totalrevenue revenues sales",
    "capex": "capitalexpenditure capitalexpenditures",
    "book_value": "totalequity",
    "debt": "totaldebt",
    "cash": "cashandcashequivalents",
    "shares": "sharesoutstanding",
    "cancelled": "canceled",
    "time": "timestamp datetime tradetime date",
    # The rest are no fields of any record.
    "day": "tradedate tradingdate observationdate effectivedate timeperiod datetime timestamp dates datum"
    " date1 traddt bizdt indexdate fecha data 日付 日期 날짜 time period",
    "ex_date": "exeffdate exdividenddate date executiondate effectivedate",
    "action_id": "id eventid",
    "known": "filingdate filed datekey",
    "series": "index indexname code instrument security stock asset id name",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjustedclosingprice adjustedprice adjprice",
    "rate": "yield interestrate",
    "level": "value indexlevel indexvalue obsvalue",
    "dividend": "dividends dividendamount divcash exdividend cashamount",
    "split": "splits stocksplits splitcoefficient splitfactor splitratio",
    "class": "assetclass assettype securitytype instrumenttype holdingtype classofshares",
    "contract": "contractsymbol contractname optionsymbol occsymbol calls puts",
    "unused": "open high low prevclose change changepercent adjopen adjhigh adjlow adjvolume openinterest openint",
}
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_NUMBERED = re.compile(r"^\d\. ")
_NOT_WORD = re.compile(r"[\W_]+")
_MAGNITUDES = {3: r"000s?|k|thousands?", 6: r"m|mm|mn|mil|millions?", 9: r"b|bn|billions?"}
_LONGEST = 80


def squash(text: str) -> str:
    return _NOT_WORD.sub("", unicodedata.normalize("NFKD", text.casefold()))


@cache
def names_for(meaning: str) -> list[str]:
    words = _SYNONYMS.get(meaning, "").split()
    return list(map(squash, words if meaning in words else [meaning, *words]))


def means(key: str, *meanings: str) -> bool:
    return any(key in names_for(meaning) for meaning in meanings)


FIELDS = {name for kind in KINDS.values() for name in kind.__struct_fields__}
MEANINGS = {*_SYNONYMS, *FIELDS}
_KNOWN = frozenset(name for meaning in MEANINGS for name in names_for(meaning))


@lru_cache(maxsize=4096)
def key_of(heading: str) -> str:
    """The heading in the form that `names_for` gives."""
    if len(heading) > _LONGEST:
        return ""
    whole = squash(_NUMBERED.sub("", heading))
    return whole if whole in _KNOWN else squash(_BRACKETED.sub("", _NUMBERED.sub("", heading)))


def is_known(cell: Any) -> bool:
    return type(cell) is str and key_of(text_of(cell)) in _KNOWN


def magnitude(heading: str) -> int:
    """The power of ten in a heading such as "Market cap ($m)"."""
    units = " ".join(_BRACKETED.findall(heading[:_LONGEST])).lower()
    return next((power for power, words in _MAGNITUDES.items() if re.search(rf"\b({words})\b", units)), 0)
