import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib import pyplot as plt
from scipy.spatial import KDTree

import censura as cs

FORMULA, PLACE = "log(left(pce, censored)) ~ 1", {"coords": ["lon", "lat"], "lonlat": True}
LEVEL, FOLDS, REACH = 0.1, 10, 60


def in_km(table):
    lon, lat = np.radians(table[["lon", "lat"]].to_numpy()).T
    return 6371 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def inverse_distance(data, above, known, folds):
    """Of the 30 nearest samples whose side is known, which beat 10, and squared distances."""
    points, chances = in_km(data), np.empty(len(data))
    for fold in range(FOLDS):
        used = known & (folds != fold)
        apart, near = KDTree(points[used]).query(points[folds == fold], 30)
        chances[folds == fold] = np.average(above[used][near], 1, 1 / (apart + 0.01))
    return chances


def held_out(page, data, fits):
    wells = pd.factorize(data["site"])[0]
    folds = np.random.default_rng(0).permutation(wells.max() + 1)[wells] % FOLDS
    known = ((data["censored"] == 0) | (data["pce"] <= LEVEL)).to_numpy()
    above = ((data["censored"] == 0) & (data["pce"] > LEVEL)).to_numpy()
    chances = {
        name: fit.cross_validate(folds, threshold=np.log(LEVEL))["exceedance"]
        for name, fit in fits.items()
    }
    chances["inverse distance"] = inverse_distance(data, above, known, folds)
    chances, above, folds = pd.DataFrame(chances)[known], above[known], folds[known]
    constant = np.array([above[folds != fold].mean() for fold in range(FOLDS)])[folds]
    misses, base = chances.sub(above, axis=0) ** 2, pd.Series((constant - above) ** 2)
    by_fold = 1 - misses.groupby(folds).sum().div(base.groupby(folds).sum(), axis=0)
    page.text(f"""## Wells held out

        The wells are dealt at random into ten folds, and each fold is predicted from the other
        nine, at the estimates from all the data. The Brier skill over a constant is taken on the
        {known.sum():,} samples whose side of {LEVEL} is known; {above.mean():.1%} lie above.
        A few wells hold many samples, so a single fold says little.""")
    skills = {"Brier skill": 1 - misses.sum() / base.sum()}
    skills |= {"worst fold": by_fold.min(), "best fold": by_fold.max()}
    skills["folds ahead of inverse distance"] = by_fold.gt(by_fold.iloc[:, -1], axis=0).sum()
    page.table(pd.DataFrame(skills))
    page.text("The mean predicted chance, and the share that did exceed, by predicted chance:")
    tables = {}
    for name in list(fits)[:2]:
        bands = pd.cut(
            chances[name], [0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1], include_lowest=True
        )
        groups = pd.DataFrame({"p": chances[name], "above": above}).groupby(bands, observed=False)
        tables |= {f"{name}: samples": groups.size(), f"{name}: predicted": groups["p"].mean()}
        tables[f"{name}: exceeded"] = groups["above"].mean()
    table = pd.DataFrame(tables)
    page.table(table.set_axis([f"up to {band.right:g}" for band in table.index]))


def draw_map(fit, data, ax, lon, lat, cells):
    step = (lon[1] - lon[0]) / cells
    east, north = np.meshgrid(np.arange(*lon, step), np.arange(*lat, 0.8 * step))
    grid, chance = (
        pd.DataFrame({"lon": east.ravel(), "lat": north.ravel()}),
        np.full(east.shape, np.nan),
    )
    near = KDTree(in_km(data)).query(in_km(grid))[0] < REACH
    table = fit.predict(grid[near], threshold=LEVEL, original_scale=True)
    chance.flat[near] = table["exceedance"].clip(lower=0.005)
    ax.set(aspect=1 / np.cos(np.radians(np.mean(lat))), facecolor="#eef1f4", xlim=lon, ylim=lat)
    return ax.pcolormesh(east, north, chance, cmap="YlOrRd", norm=colors.LogNorm(0.005, 1))


def national_map(fit, data):
    figure = plt.figure(figsize=(13, 10.5), layout="constrained")
    axes = figure.subplot_mosaic("AA;BC", height_ratios=[1.75, 1])
    mesh = draw_map(fit, data, axes["A"], (-125.5, -66.5), (24.5, 49.7), 440)
    axes["A"].set_title(f"Chance that a new sample holds over {LEVEL} µg/l of tetrachloroethylene")
    for key, name, lon, lat in (
        ("B", "Los Angeles", (-118.9, -116.7), (33.45, 34.5)),
        ("C", "Philadelphia to Long Island", (-75.9, -72.2), (39.6, 41.25)),
    ):
        draw_map(fit, data, axes[key], lon, lat, 150)
        axes[key].scatter(data["lon"], data["lat"], 1.5, "black", linewidths=0)
        axes[key].locator_params(nbins=5)
        axes[key].set_title(f"{name}, with the wells")
    figure.colorbar(mesh, ax=axes["A"], shrink=0.8, ticks=[0.01, 0.03, 0.1, 0.3, 1], format="%g")
    return figure


def write(page):
    data = cs.datasets.load("pce_groundwater")
    page.text(f"""# Tetrachloroethylene in United States groundwater

        Where is a well likely to hold more than {LEVEL} µg/l of this dry-cleaning solvent?
        There are {len(data):,} samples, and {data["censored"].mean():.0%} are non-detects, at many
        different limits. Data: {data.attrs["credit"]}""")
    halved = data.assign(pce=data["pce"] / (1 + data["censored"])).drop(columns="censored")
    rough = {"correlation": "power_exponential", "kappa": "estimate"}
    fits = {
        "exponential": cs.Spatial(FORMULA, data, **PLACE).fit(),
        "estimated power": cs.Spatial(FORMULA, data, **PLACE, **rough).fit(),
        "kriging half the limit": cs.Spatial("log(pce) ~ 1", halved, **PLACE).fit(),
    }
    page.text("The default call, and one that estimates the power. Ranges are in km.")
    for name in list(fits)[:2]:
        page.parts.append(f"```text\n{fits[name]}\n```")
    page.text("""Under the exponential, a sample speaks for its plume and no further. A power far
        below 1 lets the field change within a plume and still remember its region.""")
    held_out(page, data, fits)
    page.text(f"""## The map

        From the estimated power, wherever a well lies within {REACH} km. The wells were not chosen
        at random, and many watch known plumes, so the chances are those of wells like these.
        Faint streaks show where a point's nearest wells change.""")
    page.figure(national_map(fits["estimated power"], data), "The national exceedance map")
