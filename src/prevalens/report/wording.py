"""Numbers and names as the report's reader sees them."""

from typing import Any


def disclosure_rule(manifest: dict[str, Any]) -> str:
    rule = manifest["disclosure"]
    if rule["hide_up_to"] == 0:
        return "No count is hidden: this study turned disclosure control off."
    rounded = f" The rest are rounded to the nearest {rule['rounded_to']}." if rule["rounded_to"] > 1 else ""
    return (
        f"Counts of 1 to {rule['hide_up_to']} are hidden, and so are the other counts and estimates "
        f"from which they could be worked out.{rounded}"
    )
