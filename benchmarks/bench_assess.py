"""`assess` on Goyal and Welch's fourteen monthly predictors."""

from harness import Case

from nprlit import assess, datasets


def cases() -> list[Case]:
    data = datasets.goyal_welch()
    returns, predictors = data["excess_return"], data[list(datasets.PREDICTORS)]
    return [Case("assess, 14 monthly predictors, retuned yearly", lambda: assess(returns, predictors), seconds=60)]
