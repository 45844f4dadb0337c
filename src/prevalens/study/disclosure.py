"""The study section that says what may leave the secure environment."""

from typing import Literal

from pydantic import Field

from prevalens.study.section import Section

_LARGEST_HIDDEN = {"cms": 10, "mchp": 5, "suppress_then_round": 7}


class Disclosure(Section):
    """Control of small counts in `shareable/` and the report."""

    preset: Literal["cms", "mchp", "suppress_then_round"] = "cms"
    """`cms` hides counts of 1 to 10 and `mchp` 1 to 5; `suppress_then_round` hides 1 to 7 and rounds the rest
    to the nearest 5."""
    hide_up_to: int | None = Field(None, ge=0)
    """The largest count to hide, where your data centre's rule is not the preset's. 0 hides nothing."""

    @property
    def limit(self) -> int:
        return _LARGEST_HIDDEN[self.preset] if self.hide_up_to is None else self.hide_up_to

    @property
    def multiple(self) -> int:
        """Counts are shown to the nearest multiple of this."""
        return 5 if self.preset == "suppress_then_round" else 1
