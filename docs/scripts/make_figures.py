"""Draw the manual's figures from the simulated cohort."""

from pathlib import Path

import curemix as cm

FIGURES = Path(__file__).parents[1] / "figures"
OUTCOME = "Surv(entry, exit, event)"

df = cm.datasets.load_pregnancy()
curves = cm.risk_curves(f"{OUTCOME} ~ exposure", df, cure_time=20)
res = cm.cureph(f"{OUTCOME} ~ exposure + bmi + smoking + alcohol", df, cure_time=20).fit()
drawn = {
    "entry": cm.plots.entry(curves),
    "risk": cm.plots.risk(curves),
    "not_cured": cm.plots.risk(curves, not_cured=True),
    "fit": cm.plots.fit(res, by="exposure"),
    "forest": cm.plots.forest(res),
}
for name, ax in drawn.items():
    if name != "forest":
        ax.set_xlabel("Week of gestation (simulated cohort)")
    ax.figure.savefig(FIGURES / f"{name}.png", dpi=120)
