"""The flags that describe a fund, and the allocator's settings that they stand for."""

import argparse
from typing import Any

from skbl.allocation import Constraints
from skbl.data import Market, row_frequency

_LONG_SHORT_LEVERAGE = 1.6
_LONG_SHORT_WEIGHT = 0.05


def add_mandate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the fund (all figures are decimals: 0.05 is 5%)").add_argument

    def number(flag: str, help: str, default: float | None = None) -> None:
        add(
            flag,
            type=float,
            default=default,
            metavar="X",
            help=help + ("" if default is None else " (default: %(default)s)"),
        )

    add(
        "--wealth",
        type=float,
        default=1e6,
        metavar="DOLLARS",
        help="the fund's size at the start (default: a million)",
    )
    add("--long-only", action="store_true", help="no short sales, and fully invested")
    add("--dollar-neutral", action="store_true", help="as much short as long")
    add(
        "--track",
        choices=["market_cap", "equal", "none"],
        help="the weights to measure risk against (default: market_cap or else equal if long-only, and "
        "otherwise none)",
    )
    number(
        "--max-weight",
        f"the largest position, long or short (default: {_LONG_SHORT_WEIGHT}, more among few assets, and "
        "none if long-only)",
    )
    number("--max-leverage", f"the sum of absolute weights (default: {_LONG_SHORT_LEVERAGE})")
    number("--max-turnover", "the sum of absolute trades at one rebalance")
    number("--max-tracking-error", "a year, against --track")
    number("--target-volatility", "a year; against --track, if there is one")
    number("--risk-aversion", "higher takes less risk", 10.0)
    number("--spread", "the cost of each dollar traded", 0.0005)
    number("--borrow-fee", "a year, on short positions", 0.005)
    add(
        "--fill-lag",
        type=int,
        metavar="ROWS",
        help="from a decision to its fill (default: 1 on daily data, and otherwise 0)",
    )


def allocator_settings(arguments: argparse.Namespace, market: Market) -> dict[str, Any]:
    if arguments.long_only and arguments.dollar_neutral:
        raise ValueError("A fund cannot be both --long-only and --dollar-neutral.")
    track = arguments.track
    if track is None and (arguments.long_only or arguments.max_tracking_error is not None):
        track = "equal" if market.market_cap is None else "market_cap"
    settings = {
        name: getattr(arguments, name)
        for name in ("wealth", "risk_aversion", "target_volatility", "spread", "borrow_fee")
    }
    return {
        **settings,
        "reinvest": True,
        "impact": 0.0 if market.dollar_volume is None else 0.1,
        "fill_lag": int(row_frequency(market) > 200) if arguments.fill_lag is None else arguments.fill_lag,
        "benchmark": None if track == "none" else track,
        "constraints": _constraints(arguments, market.returns.shape[1], tracks=track not in (None, "none")),
    }


def _constraints(arguments: argparse.Namespace, n_assets: int, tracks: bool) -> Constraints:
    most, leverage = arguments.max_weight, arguments.max_leverage
    if most is not None and not 0 < most <= 1:
        raise ValueError(f"--max-weight is a decimal from 0 to 1: 0.05 is 5%. Got {most:g}.")
    limits = {"max_turnover": arguments.max_turnover, "max_tracking_error": arguments.max_tracking_error}
    if arguments.long_only:
        return Constraints(min_weight=0, max_weight=most, budget=1, max_leverage=leverage, **limits)
    if most is None:
        most = min(max(_LONG_SHORT_WEIGHT, 3 / n_assets), 1.0)
    return Constraints(
        min_weight=-most,
        # A benchmark may hold more of its largest assets than the default allows.
        max_weight=None if tracks and arguments.max_weight is None else most,
        budget=0 if arguments.dollar_neutral else 1 if tracks else (None, 1),
        max_leverage=_LONG_SHORT_LEVERAGE if leverage is None else leverage,
        **limits,
    )


def described(settings: dict[str, Any]) -> list[str]:
    """The fund in words."""
    limits = {
        name: value for name, value in settings["constraints"].get_params().items() if value is not None
    }
    impact = "price impact" if settings["impact"] else "no price impact, since the data have no volume"
    risk = (
        f"a volatility of {settings['target_volatility']:.1%} a year"
        if settings["target_volatility"]
        else f"a risk aversion of {settings['risk_aversion']:g}"
    )
    return [
        f"Wealth: ${settings['wealth']:,.0f} at the start, with profits reinvested.",
        f"Limits: {', '.join(f'{name}={value}' for name, value in limits.items())}.",
        f"Risk: {risk}, measured against "
        f"{settings['benchmark'] + ' weights' if settings['benchmark'] else 'cash'}.",
        f"Costs: {settings['spread']:.2%} of each trade, {settings['borrow_fee']:.2%} a year on short "
        f"positions, and {impact}.",
        f"Orders fill {settings['fill_lag']} row(s) after the close that they are decided on.",
    ]
