"""Lee, Tu and Ullah's rolling forecasts, on Goyal and Welch's file."""

from functools import partial

from harness import Case

from nprlit.core.replications import parallel_map
from nprlit.papers.lee_tu_ullah import paper_data, three_forecasts
from nprlit.papers.study import Run


def cases() -> list[Case]:
    returns, predictors = paper_data()
    row = partial(three_forecasts, returns[:"2005"], 12, False, Run(full=True))
    columns = [predictors[[name]] for name in predictors]
    name = "The eleven single-predictor rows of Table 4(a), cross-validated and bagged in every window, two cores"
    return [Case(name, lambda: parallel_map(row, columns, n_jobs=2), 60)]
