"""Numbers as people write them."""

import math


def number_text(value: float) -> str:
    """Two decimals, or three digits of a number too small for that, such as a risk."""
    return f"{value:.3g}" if 1e-9 < abs(value) < 0.1 else f"{value:z,.2f}"


def significant(value: float, digits: int = 4) -> str:
    """With thousands marked and no exponent, as in 128,800 or 0.0000321. Only what is below 1e-9 keeps one."""
    if not math.isfinite(value) or abs(value) < 1e-9:
        return f"{value:z.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def more_or_less(change: float, amount: str) -> str:
    """As in "3.2% less", given the amount without its sign."""
    return f"{amount} {'more' if change > 0 else 'less'}"
