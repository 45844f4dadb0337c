"""The study section that says what may leave the secure environment."""

from prevalens.study.section import Section


class Disclosure(Section):
    """Control of small counts in `shareable/` and the report."""
