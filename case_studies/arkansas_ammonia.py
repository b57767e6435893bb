import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from page import careless

import censura as cs

TERMS = "s(years(date)) + s(season(date), k=8, cyclic=(0, 1)) + log(flow)"
SCALE = "log(flow / 30000)"
WATER_YEARS = range(1992, 2013)


def water_year(dates):
    return dates.dt.year + (dates.dt.month >= 10)


def typical_days(flows):
    """The same days for every water year: each 23rd of the 23 years' record, with its flow."""
    days = flows.iloc[::23]
    into_year = days["date"] - pd.to_datetime((water_year(days["date"]) - 1).astype(str) + "-10-01")
    return pd.concat(
        [
            days.assign(date=pd.Timestamp(year - 1, 10, 1) + into_year, water_year=year)
            for year in WATER_YEARS
        ],
        ignore_index=True,
    )


def draw(river, band, curves):
    figure, (above, below) = plt.subplots(2, figsize=(8, 6.5), sharex=True, layout="constrained")
    found, hidden = (river[river["censored"] == flag] for flag in (0, 1))
    above.plot(found["year"], found["ammonia"], ".", color="grey", label="detected")
    above.plot(
        hidden["year"], hidden["ammonia"], "v", mfc="none", color="C3", label="below a limit"
    )
    above.set(yscale="log", ylabel="ammonia (mg/l as N)")
    middle = np.array(WATER_YEARS) + 0.25
    below.fill_between(middle, band["lower"], band["upper"], alpha=0.15, label="ML's 95% band")
    for (name, curve), style in zip(curves.items(), ["C0-", "C0:", "k-", "C1--"], strict=True):
        below.plot(middle, curve, style, label=name)
    below.set(xlabel="year", ylabel="flow-normalised mean (mg/l as N)", ylim=(0, None))
    for ax in (above, below):
        ax.legend(frameon=False, loc="lower left")
    return figure


def write(page):
    river, flows = cs.datasets.load("arkansas_ammonia"), cs.datasets.load("arkansas_flow")
    page.text(f"""# Ammonia in the Arkansas River

        Has ammonia fallen, once season and flow are allowed for? Of 254 samples from 1990 to
        2012, 115 are below a limit, which went from 0.05 mg/l to 0.005 and then to 0.03. Data:
        {river.attrs["credit"]}

        ## The model

        Log ammonia has a smooth trend, a smooth season, and a slope on log flow. Should flow
        bend too, and does the spread change with it?""")
    formula = f"log(left(ammonia, censored)) ~ {TERMS}"
    bent = formula.replace("log(flow)", "s(log(flow))")
    fits = {
        "constant spread": cs.Regression(formula, river).fit(),
        "spread by flow": cs.Regression(formula, river, scale=SCALE).fit(),
        "spread by flow, smooth flow": cs.Regression(bent, river, scale=SCALE).fit(),
    }
    page.likelihoods(fits)
    page.text("The spread narrows at high flow, and a straight line serves for the mean:")
    fit = fits["spread by flow"]
    idata = page.estimates(fit)
    page.figure(fit.plot("smooths"), "The trend and the season")
    page.text("Ammonia fell fastest in the 1990s, and it dips in late summer.")

    page.text("""## The flow-normalised mean

        EGRET's method, WRTDS, averages each day's expected concentration over all the flows
        seen on that day of the year, so that wet and dry years make no trend. `means` does the
        same here, with 366 days of the flow record placed in every water year (October to
        September). The last column puts half the limit for each non-detect, in the same
        model.""")
    halved = river.assign(ammonia=river["ammonia"] / (1 + river["censored"]))
    substituted = careless(cs.Regression, f"log(ammonia) ~ {TERMS}", halved, scale=SCALE)
    asked = {"data": typical_days(flows), "by": "water_year", "original_scale": True}
    band = fit.means(**asked)
    stored = flows.groupby(water_year(flows["date"]))["wrtds_normalised"].mean()
    curves = pd.DataFrame(
        {
            "ML": band["estimate"],
            "posterior": fit.model.means(idata, **asked)["estimate"],
            "EGRET": stored.loc[WATER_YEARS],
            "half the limit": substituted.means(**asked)["estimate"],
        }
    )
    page.table(curves.iloc[::4], "water year")
    page.figure(draw(river, band, curves), "The samples, and four flow-normalised curves")
    inside = curves["EGRET"].between(band["lower"], band["upper"]).sum()
    apart = (curves["EGRET"] / curves["ML"] - 1).abs().max()
    lowest = (1 - curves["half the limit"] / curves["ML"]).max()
    page.text(f"""EGRET's curve lies within ML's band in {inside} of the {len(band)} years, and
        at most {apart:.0%} from ML's curve. After 2005 it keeps falling, while ML's flattens.
        Half the limit runs up to {lowest:.0%} low here, and is within the band too.

        ## The answer

        The average change of the median, in per cent a year, with its 95% interval:""")
    trends = {
        "ML": fit.trend("date"),
        "posterior": fit.model.trend(idata, "date"),
        "half the limit": substituted.trend("date"),
    }
    table = pd.concat(trends).droplevel(1).filter(like="percent")
    page.table(table.set_axis(["per cent a year", "lower", "upper"], axis=1))
    page.text("All three find a fall of about 4% a year.")
