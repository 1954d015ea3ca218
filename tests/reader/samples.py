"""Downloads that index desks meet, each in its vendor's layout with invented figures.

An entry gives what `--data` is given, the file's text, the kind that it holds, and every record in it.
"""

import json

MON, TUE = "2024-03-18", "2024-03-19"


def series(symbol, first, second):
    return [(MON, symbol, first), (TUE, symbol, second)]


UDIFF = (
    "TradDt,BizDt,Sgmt,Src,FinInstrmTp,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,StrkPric,OptnTp,FinInstrmNm,"
    "OpnPric,ClsPric,LastPric,PrvsClsgPric,SttlmPric,TtlTradgVol\n"
)

FUTURES = {
    "Cboe futures history": (
        "VXJ2024=VX_2024-04-17.csv",
        "Trade Date,Futures,Open,High,Low,Close,Settle,Change,Total Volume,EFP,Open Interest\n"
        f"{MON},J (Apr 2024),15,16,14,15.4,15.4321,0.1,900,0,5000\n{TUE},J (Apr 2024),0,0,0,0,15.1,-0.3,0,0,5000\n",
        "prices",
        series("VXJ2024", 15.4321, 15.1),
    ),
    "Cboe futures settlements": (
        f"FinalSettlement_{MON}.csv",
        "Product,Symbol,Expiration Date,Price\nVX,VX/J4,2024-04-17,15.25\nVX,VX/K4,2024-05-22,16.5\n",
        "prices",
        [(MON, "VX/J4", 15.25), (MON, "VX/K4", 16.5)],
    ),
    "CME settlement file": (
        "cme.settle.s.csv",
        "BizDt,Sym,ID,StrkPx,SecTyp,MMY,MatDt,PutCall,Exch,Desc,LastTrdDt,BidPrice,OpeningPrice,SettlePrice\n"
        f"{MON},ES,ES,,FUT,202406,2024-06-21,,CME,,2024-06-21,,5200,5210.25\n"
        f"{MON},ES,ES,,FUT,202409,2024-09-20,,CME,,2024-09-20,,5260,5270.5\n"
        f"{MON},ES,ES,5000.0,OOF,202406,2024-06-21,1,CME,,2024-06-21,,,290.5\n",
        "prices",
        [(MON, "ES202406", 5210.25), (MON, "ES202409", 5270.5)],
    ),
    "CME web settlements": (
        "ZN.json",
        json.dumps(
            {
                "settlements": [
                    {"month": "JUN 24", "last": "110'080", "settle": "110'035", "openInterest": "4,000"},
                    {"month": "SEP 24", "last": "110'200B", "settle": "110'160", "openInterest": "10"},
                    {"month": "Total", "last": "", "settle": "", "openInterest": "4,010"},
                ],
                "tradeDate": "03/18/2024",
            }
        ),
        "prices",
        [(MON, "JUN 24", 110 + 3.5 / 32), (MON, "SEP 24", 110.5)],
    ),
    "ICE settlement file": (
        "icecleared_oil.dat",
        "TRADE DATE|HUB|PRODUCT|STRIP|CONTRACT|CONTRACT TYPE|STRIKE|SETTLEMENT PRICE|NET CHANGE|EXPIRATION DATE\n"
        "3/18/2024|North Sea|Brent Crude Futures|6/1/2024|B|F||86.25000|0.5|4/30/2024\n"
        "3/18/2024|North Sea|Brent Crude Futures|7/1/2024|B|F||85.50000|0.5|5/31/2024\n"
        "3/18/2024|North Sea|Brent Crude Futures|7/1/2024|B|C|100.0000|0.25000|0.01|5/28/2024\n",
        "prices",
        [(MON, "B 6/1/2024", 86.25), (MON, "B 7/1/2024", 85.5)],
    ),
    "NSE derivatives, old": (
        "fo18MAR2024bhav.csv",
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,OPEN,CLOSE,SETTLE_PR,CONTRACTS,OPEN_INT,TIMESTAMP,\n"
        "FUTIDX,IDX,28-Mar-2024,0,XX,1,22100.5,22101.5,10,100,18-MAR-2024,\n"
        "FUTIDX,IDX,25-Apr-2024,0,XX,1,22250,22260.25,10,100,18-MAR-2024,\n"
        "OPTIDX,IDX,28-Mar-2024,22000,CE,1,210.5,210.5,10,100,18-MAR-2024,\n",
        "prices",
        [(MON, "IDX 25-Apr-2024", 22260.25), (MON, "IDX 28-Mar-2024", 22101.5)],
    ),
    "NSE derivatives, new": (
        "BhavCopy_NSE_FO_0_0_0_20240318_F_0000.csv",
        f"{UDIFF}{MON},{MON},FO,NSE,IDF,1,,IDX,,2024-03-28,,,IDX24MARFUT,1,22100.5,22100,22000,22101.5,10\n"
        f"{MON},{MON},FO,NSE,IDO,2,,IDX,,2024-03-28,22000,CE,IDX24MAR22000CE,1,210.5,210,200,210.5,10\n",
        "prices",
        [(MON, "IDX24MARFUT", 22101.5)],
    ),
    "Barchart": (
        "ESM24=esm24_daily_historical-data.csv",
        "Time,Open,High,Low,Last,Change,%Chg,Volume,Open Int\n03/19/2024,1,2,1,5241.75,27,+0.52%,10,20\n"
        '03/18/2024,1,2,1,5214.75,32,+0.62%,10,20\n"Downloaded from Barchart.com as of 03-20-2024 08:15am CDT"\n',
        "prices",
        series("ESM24", 5214.75, 5241.75),
    ),
    "Quandl futures": (
        "CLM2024=CME-CLM2024.csv",
        "Date,Open,High,Low,Last,Change,Settle,Volume,Prev. Day Open Interest\n"
        f"{TUE},81,83,80,82.1,,82.25,10.0,20.0\n{MON},81,83,80,,,81.5,10.0,20.0\n",
        "prices",
        series("CLM2024", 81.5, 82.25),
    ),
    "Databento daily bars": (
        "glbx-mdp3.ohlcv-1d.csv",
        "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol\n"
        f"{MON}T00:00:00.000000000Z,35,1,5602,1,2,1,5214.750000000,10,ESM4\n"
        f"{TUE}T00:00:00.000000000Z,35,1,5602,1,2,1,5241.750000000,10,ESM4\n",
        "prices",
        series("ESM4", 5214.75, 5241.75),
    ),
}

EXCHANGE_RATES = {
    "ECB history": (
        "eurofxref-hist.csv",
        f"Date,USD,JPY,BGN,CYP,\n{TUE},1.0851,163.25,N/A,N/A,\n{MON},1.0875,162.5,N/A,N/A,\n",
        "prices",
        series("EURUSD", 1.0875, 1.0851) + series("EURJPY", 162.5, 163.25),
    ),
    "ECB data service": (
        "data.csv",
        "KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE\n"
        f"EXR.D.USD.EUR.SP00.A,D,USD,EUR,SP00,A,{MON},1.0875\nEXR.D.USD.EUR.SP00.A,D,USD,EUR,SP00,A,{TUE},1.0851\n",
        "prices",
        series("EURUSD", 1.0875, 1.0851),
    ),
    "Bundesbank": (
        "EURUSD=BBEX3.csv",
        '"";BBEX3.D.USD.EUR.BB.AC.000;BBEX3.D.USD.EUR.BB.AC.000_FLAGS\n"";Referenzkurs / 1 EUR = ... USD;\n'
        "Dezimalstellen;4;\nDimension;Eins;\nEinheit;USD;\nFormat der Zeitangabe;P1D;\nKategorie;WEDE;\n"
        f"Stand vom;19.03.2024 16:01:02 Uhr;\n2024-03-17;.;Kein Wert vorhanden\n{MON};1,0875;\n{TUE};1,0851;\n",
        "prices",
        series("EURUSD", 1.0875, 1.0851),
    ),
    "Czech National Bank": (
        "daily.txt",
        "18 Mar 2024 #55\nCountry|Currency|Amount|Code|Rate\nJapan|yen|100|JPY|15.500\nUSA|dollar|1|USD|23.125\n",
        "prices",
        [(MON, "JPYCZK", 0.155), (MON, "USDCZK", 23.125)],
    ),
    "Bank of Canada": (
        "FXUSDCAD.csv",
        '"TERMS AND CONDITIONS"\n"See the site"\n\n"SERIES"\n"id","label","description"\n'
        '"FXUSDCAD","USD/CAD","A daily average"\n\n"OBSERVATIONS"\n"date","FXUSDCAD"\n'
        f'"{MON}","1.3525"\n"{TUE}","1.3575"\n',
        "prices",
        series("USDCAD", 1.3525, 1.3575),
    ),
    "Federal Reserve H.10": (
        "FRB_H10.csv",
        '"Series Description","Euro-Area Euro","British Pound"\n"Unit:","Currency","Currency"\n"Multiplier:","1","1"\n'
        '"Currency:","EUR","GBP"\n"Unique Identifier: ","H10/H10/RXI$US_N.B.EU","H10/H10/RXI$US_N.B.UK"\n'
        f'"Time Period","RXI$US_N.B.EU","RXI$US_N.B.UK"\n{MON},1.0875,1.2725\n{TUE},1.0851,ND\n',
        "prices",
        [*series("EURUSD", 1.0875, 1.0851), (MON, "GBPUSD", 1.2725)],
    ),
    "Reserve Bank of Australia": (
        "f11.1-data.csv",
        "F11.1  EXCHANGE RATES\nTitle,A$1=USD,A$1=JPY\nDescription,AUD/USD Exchange Rate,AUD/JPY Exchange Rate\n"
        "Frequency,Daily,Daily\nType,Indicative,Indicative\nUnits,USD,JPY\n\n\nSource,WM/Reuters,RBA\n"
        "Publication date,20-Mar-2024,20-Mar-2024\nSeries ID,FXRUSD,FXRJY\n"
        "18-Mar-2024,0.6575,97.75\n19-Mar-2024,0.6525,98.25\n",
        "prices",
        series("AUDUSD", 0.6575, 0.6525) + series("AUDJPY", 97.75, 98.25),
    ),
    "National Bank of Poland": (
        "USDPLN=nbp.json",
        '{"table":"A","currency":"dolar","code":"USD","rates":['
        f'{{"no":"055/A/NBP/2024","effectiveDate":"{MON}","mid":3.9525}},'
        f'{{"no":"056/A/NBP/2024","effectiveDate":"{TUE}","mid":3.9875}}]}}',
        "prices",
        series("USDPLN", 3.9525, 3.9875),
    ),
    "Frankfurter": (
        "frankfurter.json",
        f'{{"amount":1.0,"base":"EUR","start_date":"{MON}","end_date":"{TUE}",'
        f'"rates":{{"{MON}":{{"GBP":0.855,"USD":1.0875}},"{TUE}":{{"GBP":0.8525,"USD":1.0851}}}}}}',
        "prices",
        series("EURGBP", 0.855, 0.8525) + series("EURUSD", 1.0875, 1.0851),
    ),
    "Alpha Vantage FX": (
        "EURUSD=query.json",
        json.dumps(
            {
                "Meta Data": {"2. From Symbol": "EUR", "3. To Symbol": "USD", "5. Last Refreshed": TUE},
                "Time Series FX (Daily)": {
                    TUE: {"1. open": "1.0870", "4. close": "1.0851"},
                    MON: {"1. open": "1.0880", "4. close": "1.0875"},
                },
            },
            indent=4,
        ),
        "prices",
        series("EURUSD", 1.0875, 1.0851),
    ),
    "Dukascopy": (
        "EURUSD_Candlestick_1_D_BID_18.03.2024-19.03.2024.csv",
        "Gmt time,Open,High,Low,Close,Volume\n18.03.2024 00:00:00.000,1.1,1.2,1,1.0875,9.5\n"
        "19.03.2024 00:00:00.000,1.1,1.2,1,1.0851,8.5\n",
        "prices",
        series("EURUSD", 1.0875, 1.0851),
    ),
}

OTHERS = {
    "US Treasury curve": (
        "daily-treasury-rates.csv",
        'Date,"1 Mo","3 Mo"\n03/19/2024,5.5,5.45\n03/18/2024,5.52,5.48\n',
        "rates",
        series("1 Mo", 5.52, 5.5) + series("3 Mo", 5.48, 5.45),
    ),
    "Bank of England": (
        "SONIA=results.csv",
        "SERIES,DESCRIPTION\nIUDSOIA,An overnight average\n\nDATE,IUDSOIA\n18 Mar 2024,5.1875\n19 Mar 2024,5.19\n",
        "rates",
        series("SONIA", 5.1875, 5.19),
    ),
    "Swiss National Bank": (
        "snb-data-zirepo.csv",
        '"CubeId";"zirepo"\n"PublishingDate";"2024-03-20 09:00"\n\n"Date";"D0";"Value"\n'
        f'"{MON}";"H0";"1.69"\n"{MON}";"H1";"1.7"\n"{TUE}";"H0";"1.68"\n"{TUE}";"H1";""\n',
        "rates",
        [*series("H0", 1.69, 1.68), (MON, "H1", 1.7)],
    ),
    "STOXX history": (
        "h_v2tx.txt",
        "Date;Symbol;Indexvalue;\n18.03.2024;V2TX;13.75;\n19.03.2024;V2TX;13.25;\n",
        "prices",
        series("V2TX", 13.75, 13.25),
    ),
    "NSE indices": (
        "ind_close_all_18032024.csv",
        "Index Name,Index Date,Open Index Value,High Index Value,Low Index Value,Closing Index Value,Points Change,"
        "Change(%),Volume,P/E\nBroad 50,18-03-2024,1,2,1,22055.5,-40.1,-.16,100,22\n"
        "Banks,18-03-2024,-,-,-,46575.25,3,.1,-,-\n",
        "prices",
        [(MON, "Broad 50", 22055.5), (MON, "Banks", 46575.25)],
    ),
    "NSE shares, new": (
        "BhavCopy_NSE_CM_0_0_0_20240318_F_0000.csv",
        f"{UDIFF}{MON},{MON},CM,NSE,STK,1,INE000A01001,AAA,EQ,,,,ALPHA LIMITED,1,270.5,270,268,270.55,10\n"
        f"{MON},{MON},CM,NSE,STK,2,INE000A07001,AAA,N6,,,,ALPHA BOND,1,1100,1100,1100,1100,10\n",
        "prices",
        [(MON, "AAA", 270.5)],
    ),
    "Yahoo chart": (
        "chart.json",
        '{"chart":{"result":[{"meta":{"currency":"GBp","symbol":"AAA.L","regularMarketTime":1710866100,'
        '"validRanges":["1d","5d"]},"timestamp":[1710748800,1710835200],"indicators":{"quote":[{"close":[250.5,251.5],'
        '"volume":[10,20]}],"adjclose":[{"adjclose":[240.5,241.5]}]}}],"error":null}}',
        "prices",
        series("AAA.L", 240.5, 241.5),
    ),
    "CRSP daily": (
        "crsp_daily.csv",
        f"PERMNO,date,TICKER,PRC,VOL\n10001,{MON},AAA,50.5,1000\n10001,{TUE},AAA,51.25,900\n",
        "prices",
        series("AAA", 50.5, 51.25),
    ),
    "Polygon dividends": (
        "response.json",
        '{"results":[{"cash_amount":0.25,"currency":"USD","declaration_date":"2024-03-01","dividend_type":"CD",'
        f'"ex_dividend_date":"{MON}","frequency":4,"id":"E1","pay_date":"2024-03-25","ticker":"AAA"}}],"status":"OK"}}',
        "actions",
        [(MON, "AAA", 0.25)],
    ),
    "Invesco holdings": (
        "U=holdings.csv",
        "Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class of Shares,"
        'Sector,Date\nFND,000000001,AAA ,"1,000","60,000",60.5,Alpha Inc,Common Stock,Energy,03/18/2024\n'
        'FND,000000002,BBB ,"2,000","40,000",39.5,Beta Inc,Common Stock,Utilities,03/18/2024\n',
        "universe",
        [(MON, "AAA", 60.5), (MON, "BBB", 39.5)],
    ),
}

SAMPLES = FUTURES | EXCHANGE_RATES | OTHERS
