"""Study sections that say where the data are and how to read them."""

from prevalens.study.section import InputPath, NameOrFile, Section


class Extract(Section):
    """The claims extract."""

    layout: NameOrFile = "plain"
    """`plain`, `synpuf`, `omop`, `mimic`, `ramq`, or the path of a layout file."""
    path: InputPath
    """The folder that holds the files. It is never written to."""


class Drugs(Section):
    """Where product codes get their ingredient and strength."""

    products: InputPath | None = None
    """A products table, or a folder with the FDA or Health Canada product files."""
