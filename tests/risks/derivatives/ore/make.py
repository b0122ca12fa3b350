"""Has the Open Source Risk Engine write the cubes beside this file, from four synthetic swaps on a flat curve.

Run it in this folder, in an environment with `open-source-risk-engine`. The files are those of version 1.8.17.
"""

import gzip
import shutil
import tempfile
from pathlib import Path

TODAY = "2025-01-02"
# Id, netting set, notional, years, and whether the bank pays the fixed rate.
SWAPS = (("S1", "ALPHA", 10e6, 10, True), ("S2", "ALPHA", 4e6, 5, False), ("S3", "BETA", 8e6, 7, False))
SWAPS += (("S4", "GAMMA", 20e6, 10, True),)
CURVE = "Yield/EUR/FLAT"


def xml(tag, content):
    """A list repeats its tag, and a tag may hold attributes."""
    if isinstance(content, list):
        return "".join(xml(tag, each) for each in content)
    inner = "".join(xml(*pair) for pair in content.items()) if isinstance(content, dict) else str(content)
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def parameters(**values):
    return {f'Parameter name="{name}"': value for name, value in values.items()}


def swap(name, netting_set, notional, years, pays_fixed):
    def leg(kind, payer, tenor, terms):
        rules = {"StartDate": "2025-01-06", "EndDate": f"{2025 + years}-01-06", "Tenor": tenor, "Calendar": "TARGET"}
        return {
            "LegType": kind,
            "Payer": str(payer).lower(),
            "Currency": "EUR",
            "Notionals": {"Notional": notional},
            "DayCounter": "A365",
            "PaymentConvention": "F",
            f"{kind}LegData": terms,
            "ScheduleData": {"Rules": rules | {"Convention": "F"}},
        }

    fixed = leg("Fixed", pays_fixed, "1Y", {"Rates": {"Rate": 0.03}})
    floating = leg("Floating", not pays_fixed, "6M", {"Index": "EUR-EURIBOR-6M", "FixingDays": 2})
    envelope = {"CounterParty": netting_set, "NettingSetId": netting_set}
    return f'Trade id="{name}"', {"TradeType": "Swap", "Envelope": envelope, "SwapData": {"LegData": [fixed, floating]}}


CSA = {
    "Bilateral": "Bilateral",
    "CSACurrency": "EUR",
    "Index": "EUR-ESTER",
    "ThresholdPay": 200_000,
    "ThresholdReceive": 200_000,
    "MinimumTransferAmountPay": 0,
    "MinimumTransferAmountReceive": 0,
    "IndependentAmount": {"IndependentAmountHeld": 0, "IndependentAmountType": "FIXED"},
    "MarginingFrequency": {"CallFrequency": "1D", "PostFrequency": "1D"},
    "MarginPeriodOfRisk": "0W",
    "CollateralCompoundingSpreadReceive": 0,
    "CollateralCompoundingSpreadPay": 0,
    "EligibleCollaterals": {"Currencies": {"Currency": "EUR"}},
}
INDICES = ("EUR-EURIBOR-6M", "EUR-ESTER")
CONSTANT = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
MODEL = {
    "CalibrationType": "None",
    "Volatility": CONSTANT | {"VolatilityType": "Hagan", "InitialValue": 0.01},
    "Reversion": CONSTANT | {"ReversionType": "HullWhite", "InitialValue": 0.03},
    "ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1},
}
ZEROS = [f"ZERO/RATE/EUR/FLAT/A365/{years}Y" for years in (1, 30)]
FILES = {
    "portfolio.xml": xml("Portfolio", dict(swap(*terms) for terms in SWAPS)),
    "netting.xml": xml(
        "NettingSetDefinitions",
        {
            "NettingSet": [
                *({"NettingSetId": name, "ActiveCSAFlag": "false"} for name in ("ALPHA", "BETA")),
                {"NettingSetId": "GAMMA", "ActiveCSAFlag": "true", "CSADetails": CSA},
            ]
        },
    ),
    "market.txt": "".join(f"{TODAY} {quote} 0.03\n" for quote in ZEROS),
    "fixings.txt": "".join(f"{TODAY} {index} 0.03\n" for index in INDICES),
    "conventions.xml": xml(
        "Conventions",
        {"Zero": {"Id": "ZERO", "TenorBased": "true", "DayCounter": "A365", "TenorCalendar": "TARGET"}},
    ),
    "curves.xml": xml(
        "CurveConfiguration",
        {
            "YieldCurves": {
                "YieldCurve": {
                    "CurveId": "FLAT",
                    "CurveDescription": "",
                    "Currency": "EUR",
                    "DiscountCurve": "",
                    "Segments": {"Direct": {"Type": "Zero", "Quotes": {"Quote": ZEROS}, "Conventions": "ZERO"}},
                }
            }
        },
    ),
    "today.xml": xml(
        "TodaysMarket",
        {
            'DiscountingCurves id="default"': {'DiscountingCurve currency="EUR"': CURVE},
            'IndexForwardingCurves id="default"': {f'Index name="{index}"': CURVE for index in INDICES},
        },
    ),
    "engines.xml": xml(
        "PricingEngines",
        {
            "GlobalParameters": parameters(AllowModelFallbacks="true"),  # an uncalibrated model needs no swaptions
            'Product type="Swap"': {
                "Model": "DiscountedCashflows",
                "ModelParameters": "",
                "Engine": "DiscountingSwapEngine",
                "EngineParameters": "",
            },
        },
    ),
    "simulation.xml": xml(
        "Simulation",
        {
            "Parameters": {"Grid": "6,3M", "Calendar": "EUR", "Sequence": "MersenneTwister", "Seed": 1, "Samples": 100},
            "CrossAssetModel": {
                "DomesticCcy": "EUR",
                "Currencies": {"Currency": "EUR"},
                "BootstrapTolerance": 0.0001,
                "InterestRateModels": {'LGM ccy="EUR"': MODEL},
                "InstantaneousCorrelations": "",
            },
            "Market": {
                "BaseCurrency": "EUR",
                "Currencies": {"Currency": "EUR"},
                "YieldCurves": {"Configuration": {"Tenors": "3M,6M,1Y,2Y,5Y,10Y,12Y", "Interpolation": "LogLinear"}},
                "Indices": {"Index": list(INDICES)},
                "AggregationScenarioDataCurrencies": {"Currency": "EUR"},
                "AggregationScenarioDataIndices": {"Index": "EUR-ESTER"},
            },
        },
    ),
}


def settings(folder):
    setup = parameters(
        asofDate=TODAY,
        inputPath=folder,
        outputPath=folder,
        logFile="log.txt",
        logMask=15,
        marketDataFile="market.txt",
        fixingDataFile="fixings.txt",
        implyTodaysFixings="N",
        curveConfigFile="curves.xml",
        conventionsFile="conventions.xml",
        marketConfigFile="today.xml",
        pricingEnginesFile="engines.xml",
        portfolioFile="portfolio.xml",
    )
    simulation = parameters(
        active="Y", simulationConfigFile="simulation.xml", pricingEnginesFile="engines.xml", baseCurrency="EUR"
    )
    exposures = parameters(
        active="Y",
        csaFile="netting.xml",
        baseCurrency="EUR",
        exposureProfiles="Y",
        cva="N",
        calculationType="Symmetric",
        rawCubeOutputFile="rawcube.csv",
        netCubeOutputFile="netcube.csv",
    )
    analytics = {'Analytic type="simulation"': simulation, 'Analytic type="xva"': exposures}
    return xml("ORE", {"Setup": setup, "Markets": "", "Analytics": analytics})


if __name__ == "__main__":
    import ORE

    with tempfile.TemporaryDirectory() as folder:
        for name, text in (FILES | {"ore.xml": settings(folder)}).items():
            Path(folder, name).write_text(text)
        given = ORE.Parameters()
        given.fromFile(f"{folder}/ore.xml")
        app = ORE.OREApp(given, True)
        app.run()
        print(*app.getErrors(), sep="\n")
        for name in ("rawcube.csv", "netcube.csv"):
            Path(f"{name}.gz").write_bytes(gzip.compress(Path(folder, name).read_bytes(), mtime=0))
        for path in Path(folder).glob("exposure_nettingset_*.csv"):
            shutil.copy(path, path.name)
