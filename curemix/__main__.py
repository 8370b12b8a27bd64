"""Fit the bundled, simulated cohort and print the summary."""

from . import cureph, datasets


def main() -> None:
    """Run the example."""
    formula = "Surv(entry, exit, event) ~ exposure + bmi + smoking"
    model = cureph(formula, datasets.load_pregnancy(), latency="bmi + smoking", cure_time=20)
    print("A simulated cohort of pregnancies; the event is a loss before week 20.\n")
    print(model.fit().summary())


if __name__ == "__main__":
    main()
