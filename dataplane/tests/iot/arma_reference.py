"""Prints arma_reference.txt: fixed series, and what statsmodels makes of them.

Four lines for each: the series, the AR coefficients, the MA coefficients, and the forecast with
its standard deviation. Run it with statsmodels installed.
"""

from collections.abc import Iterable

import numpy as np
from scipy.stats import norm
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.estimators.innovations import innovations
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.stattools import acovf, pacf

MAX_ORDER = 5
PROCESSES = [([1], [1]), ([1, -0.8], [1]), ([1, -1.2, 0.7], [1]), ([1, 0.7], [1, -0.9]),
             ([1, -0.8], [1, 0.9]), ([1, -1.0, 0.6], [1, 0.9, 0.6]),
             ([1, -1.9, 0.99], [1, 0.9]), ([1, -1.0, 0.99], [1, 1.5, 0.9]), ([1, -0.99], [1, 1.8, 0.9])]


def order(correlations: Iterable[float], length: int) -> int:
    significant = [abs(r) >= norm.ppf(0.975) / np.sqrt(length) for r in correlations]
    return (significant + [False]).index(False)


def fit(series: np.ndarray) -> list[Iterable[float]]:
    centred = series - series.mean()
    p = order(pacf(series, MAX_ORDER, method="ywm")[1:], len(series))
    ar = yule_walker(series, p, method="mle")[0] if p else np.array([])
    residuals = np.convolve(centred, np.r_[1, -ar], "valid")
    covariances = acovf(residuals, nlag=MAX_ORDER)
    q = order(covariances[1:] / covariances[0], len(residuals))
    noise = innovations(residuals, q, demean=False)[0][q]
    model = ARIMA(residuals, order=(0, 0, q), trend="n", enforce_invertibility=False)
    moving = model.filter(np.r_[noise.ma_params, noise.sigma2]).forecast()[0]
    forecast = series.mean() + ar @ centred[::-1][:p] + moving
    return [series, ar, noise.ma_params, [forecast, np.sqrt(noise.sigma2)]]


def main() -> None:
    random = np.random.default_rng(1)
    orders = set()
    for ar, ma in PROCESSES * 200:
        noise = arma_generate_sample(ar, ma, 30, distrvs=random.standard_normal, burnin=50)
        lines = [list(line) for line in fit(np.round(60 + 5 * noise, 2))]
        if (len(lines[1]), len(lines[2])) not in orders:
            orders.add((len(lines[1]), len(lines[2])))
            for label, line in zip(["series", "ar", "ma", "next"], lines):
                print(label, *(f"{value:.12g}" for value in line))


main()
