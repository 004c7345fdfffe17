"""Define the grey model GM(1,1), which fits an exponential curve to a short series, as a module."""

import torch
from torch import Tensor, nn

from psqrnn.nn.arguments import check_shape
from psqrnn.nn.functional import grey_coefficients, grey_curve
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

MIN_YEARS = 3  # two equations for the two coefficients


class GM11(nn.Module):
    """The grey model GM(1,1), as in Zhou and Peng: fitted in closed form, and differentiable in its input.

    With z(k) the mean of two successive cumulative sums of y, least squares on y(k) = u - a z(k) gives

        y(k) = (u - a y(0)) (e^a - 1) / a e^(-a k)

    which is the constant u at a = 0. The module has no parameters. It is meant for positive series. A series
    that holds NaN gets NaN.

    Shape:
        - y: (series, years), with at least three years
        - output: (series, horizon), the years that follow

    Example:
        >>> import torch
        >>> GM11()(torch.tensor([[100.0, 110.0, 121.0, 133.1]]), 2).round()
        tensor([[146., 161.]])
    """

    def forward(self, y: Tensor, horizon: int) -> Tensor:
        check_shape("y", y, series=None, years=None)
        if (years := y.shape[1]) < MIN_YEARS:
            raise PsqrnnError(f"y needs at least {MIN_YEARS} years on its last axis, not {years}")
        y = y if y.is_floating_point() else y.to(torch.get_default_dtype())
        k = torch.arange(years, years + checks.whole("horizon", horizon), dtype=y.dtype, device=y.device)
        curve = grey_curve(*grey_coefficients(y), y[:, 0], k)
        return curve.masked_fill(y.isnan().any(1, keepdim=True), torch.nan)
