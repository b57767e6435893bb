import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import censura as cs

LINES = ["property", "liability", "motor"]
TRUTH = cs.distributions.SkewT([10, 8, 12], [[9, 4, 2], [4, 6, 1], [2, 1, 4]], [3, 1, 0.5], 5)


def risks(law):
    shares = dict(zip(LINES, law.tail_allocation(0.99), strict=True))
    return {
        "value at risk": law.value_at_risk(0.99),
        "tail expectation": law.tail_expectation(0.99),
    } | shares


def write(page):
    page.text("""# A portfolio's tail risk

        **These data are simulated.** Three lines of insurance have skew-t losses over 1,000
        periods. Each line's books stop at a policy ceiling, which hides its worst 5%. What is
        the expected total loss in the worst 1% of periods, and how much of it is each line's?
        The measures are those of Galarza (2020, section 5.6).""")
    losses = pd.DataFrame(TRUTH.rvs(1000, rng=0), columns=LINES)
    capped = losses.clip(upper=losses.quantile(0.95), axis=1)
    books = {line: cs.Censored.right(capped[line], losses[line] > capped[line]) for line in LINES}
    formula, laws = " + ".join(LINES) + " ~ 1", {"truth": TRUTH}
    laws["skew-t, censored"] = cs.Regression(formula, books, family="skew_t").fit().distribution()
    laws["normal, censored"] = cs.Regression(formula, books).fit().distribution()
    laws["normal, as booked"] = cs.Regression(formula, capped).fit().distribution()
    page.table(pd.DataFrame({name: risks(law) for name, law in laws.items()}))
    page.text("""The lines' parts sum to the tail expectation. The censored skew-t fit comes
        near the truth from data that never show the tail. Normal errors miss it, and more so if
        the ceilings are taken for losses.""")
    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    levels = 1 - np.geomspace(0.2, 0.002, 12)
    for name, law in laws.items():
        ax.plot(1 - levels, [law.tail_expectation(level) for level in levels], label=name)
    ax.set(xscale="log", xlabel="share of periods in the tail", ylabel="expected total loss")
    ax.invert_xaxis()
    ax.legend(frameon=False)
    page.figure(figure, "The tail expectation by level")
