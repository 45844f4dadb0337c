"""Finds each dispensed product in the user's table, or in the files of the FDA or of Health Canada."""

import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import polars as pl

from prevalens.errors import InputError
from prevalens.extract.canonical import vocabulary
from prevalens.extract.canonical.lookups import CONCEPT
from prevalens.extract.canonical.values import counted
from prevalens.extract.database import Connection
from prevalens.extract.files.cells import SCIENTIFIC
from prevalens.extract.files.frames import read_text
from prevalens.extract.files.headers import missing_column, numbered_rows
from prevalens.extract.files.stored import StoredFile, files_in
from prevalens.extract.files.tables import open_table
from prevalens.extract.ingest.pieces import Inventory, Piece
from prevalens.extract.ingest.problems import NUMERIC_CODES_ADVICE
from prevalens.study.sources import Extract

_MILLIGRAMS = {"mg": 1.0, "g": 1000.0, "ug": 0.001, "mcg": 0.001}
_AMOUNT = r"\d*\.?\d+"


class Product(NamedTuple):
    """One ingredient of a product."""

    product: str
    ingredient: str | None
    strength_mg: float | None
    per_ml: bool = False
    form: str | None = None
    route: str | None = None
    name: str | None = None
    atc: str | None = None
    container_ml: float | None = None


SCHEMA = pl.Schema(
    dict.fromkeys(Product._fields, pl.String)
    | {"strength_mg": pl.Float64, "per_ml": pl.Boolean, "container_ml": pl.Float64}
)


def read_catalogue(path: Path, encoding: str | None = None) -> list[Product]:
    entries = sorted(entry for entry in path.iterdir() if entry.is_file()) if path.is_dir() else [path]
    files = {_stem(file): file for entry in entries for file in files_in(entry, encoding)}
    if {"product", "package"} <= set(files):
        return list(_from_fda(files["product"], files["package"]))
    if len(files) > 1 and (suffixes := [stem[4:] for stem in files if re.fullmatch(r"drug(_\w\w)?", stem)]):
        return [product for suffix in suffixes for product in _from_health_canada(files, suffix)]
    if path.is_dir():
        raise InputError(
            f"drugs.products: {path} holds neither the FDA's product.txt and package.txt, "
            "nor Health Canada's drug.txt and ingred.txt. For a table of your own, name the file."
        )
    return _from_table(path, encoding)


def product_code(written: str) -> str:
    """An NDC written with hyphens becomes its 11 digits, 5-4-2, or 9 if it names no package."""
    ndc = re.fullmatch(r"(\d{4,5})-(\d{3,4})(?:-(\d\d?))?", written)
    return f"{ndc[1]:0>5}{ndc[2]:0>4}{ndc[3].zfill(2) if ndc[3] else ''}" if ndc else written.upper()


def _stem(file: StoredFile) -> str:
    return PurePosixPath(file.name).name.lower().partition(".")[0]


def _from_table(path: Path, encoding: str | None) -> list[Product]:
    table = open_table(path, expected=["product", "ingredient", "strength_mg"], encoding=encoding)
    rounded = table.texts("product").str.contains(f"^{SCIENTIFIC}$")
    table.refuse(rounded, "product", "was saved as a number, which rounded it. Export the codes as text")
    absent = [None] * table.frame.height
    columns = (
        map(product_code, table.texts("product")),
        table.texts("ingredient", optional=True),
        table.numbers("strength_mg", optional=True),
        [False] * table.frame.height,
        *(
            table.texts(name, optional=True) if table.has(name) else absent
            for name in ("form", "route", "name")
        ),
    )
    return [Product(*cells) for cells in zip(*columns, strict=True)]


def _from_fda(products: StoredFile, packages: StoredFile) -> Iterator[Product]:
    codes: dict[str, list[str]] = {}
    for identifier, code in _fda_rows(packages, "PRODUCTID NDCPACKAGECODE"):
        codes.setdefault(identifier, []).append(product_code(code))
    columns = "PRODUCTID SUBSTANCENAME ACTIVE_NUMERATOR_STRENGTH ACTIVE_INGRED_UNIT DOSAGEFORMNAME ROUTENAME"
    for row in _fda_rows(products, f"{columns} PROPRIETARYNAME PROPRIETARYNAMESUFFIX NONPROPRIETARYNAME"):
        identifier, substances, amounts, units, form, route, *names = row
        name = " ".join(filter(None, names))
        ingredients = substances.split(";")
        strengths = [_strength(*pair) for pair in zip(amounts.split(";"), units.split(";"), strict=False)]
        if len(strengths) != len(ingredients):
            strengths = [(None, False)] * len(ingredients)
        # The identifier begins with the product's NDC, which serves where no package is listed.
        for code in codes.get(identifier) or [product_code(identifier.partition("_")[0])]:
            for ingredient, (mg, per_ml) in zip(ingredients, strengths, strict=True):
                yield Product(code, ingredient.strip() or None, mg, per_ml, form, route or None, name)


def _fda_rows(file: StoredFile, columns: str) -> Iterator[list[str]]:
    """The FDA parts cells by tabs and quotes nothing, so a quotation mark is just a character."""
    header, *rows = ([cell.strip() for cell in line.split("\t")] for line in read_text(file).split("\n"))
    names = [name.upper() for name in header]
    for column in columns.split():
        if column not in names:
            raise missing_column(file.name, column, header, "Use the FDA's tab-separated file as published.")
    places = [names.index(column) for column in columns.split()]
    for line, row in enumerate(rows, 2):
        if any(row):
            yield _cells(row, places, file, line)


def _from_health_canada(files: dict[str, StoredFile], suffix: str) -> Iterator[Product]:
    """The files have no header. A product whose ingredients are not listed keeps its name and ATC code."""

    def by_drug(stem: str, *places: int) -> dict[str, list[list[str]]]:
        found: dict[str, list[list[str]]] = {}
        if file := files.get(stem + suffix):
            for line, _, row in numbered_rows(io.StringIO(read_text(file)), ",", file.name):
                if any(row):
                    found.setdefault(row[0], []).append(_cells(row, list(places), file, line))
        return found

    ingredients, forms, routes = by_drug("ingred", 2, 4, 5, 7, 9), by_drug("form", 2), by_drug("route", 2)
    classes = by_drug("ther", 1, 2)
    for drug, ((din, name), *_) in by_drug("drug", 3, 4).items():
        form, route = ("; ".join(cell for (cell,) in each.get(drug, ())) or None for each in (forms, routes))
        atc, atc_name = classes.get(drug, [["", ""]])[0]
        for ingredient, amount, unit, volume, per in ingredients.get(drug, [[atc_name, "", "", "", ""]]):
            mg, per_ml = _strength(amount, f"{unit}/{volume}{per}" if per.upper() == "ML" else unit)
            yield Product(din, ingredient or None, mg, per_ml, form, route, name, atc or None)


def _cells(row: list[str], places: list[int], file: StoredFile, line: int) -> list[str]:
    if len(row) <= max(places):
        raise InputError(f"{file.name}, line {line:,}: the row has too few cells. Use the file as published.")
    return [row[place].strip() for place in places]


def _strength(amount: str, unit: str) -> tuple[float | None, bool]:
    """Milligrams, and whether per millilitre, from such as `39` and `mg/.25mL`. `mg/1` is per unit."""
    match = re.fullmatch(rf"(mg|g|ug|mcg)(?:/1|/({_AMOUNT})?(ml))?", unit.strip().lower())
    if not match or not re.fullmatch(_AMOUNT, amount.strip()) or not float(match[2] or 1):
        return None, False
    return float(amount) * _MILLIGRAMS[match[1]] / float(match[2] or 1), bool(match[3])


DIN_DIGITS, NDC_DIGITS, NDC_PRODUCT_DIGITS = 8, 11, 9
UNMATCHED, BY_PRODUCT = "unmatched product", "NDC matched by its product, as its package is not listed"


class Catalogue:
    def __init__(self, products: Iterable[Product]) -> None:
        self.products: dict[str, list[Product]] = {}
        for product in dict.fromkeys(products):
            self.products.setdefault(product.product, []).append(product)
        self.packages: dict[str, list[str]] = {}
        for code in self.products:
            if code.isdigit() and len(code) in (NDC_DIGITS, NDC_PRODUCT_DIGITS):
                self.packages.setdefault(code[:NDC_PRODUCT_DIGITS], []).append(code)

    def find(self, code: str) -> str | None:
        """Without hyphens, a 10-digit NDC lacks a zero in one of three places. Only one may fit."""
        if code in self.products:
            return code
        if not code.isdigit() or len(code) not in (10, 11):
            return None
        if len(code) == 10:
            return self._only(f"{code[:place]}0{code[place:]}" for place in (0, 5, 9))
        return self._only(code[:place] + code[place + 1 :] for place in (0, 5, 9) if code[place] == "0")

    def find_other_package(self, code: str) -> str | None:
        """An NDC's last two digits say only how it is packed. The listed packages must agree on the drug."""
        code = product_code(code)
        padded = [f"{code[:place]}0{code[place:]}" for place in (0, 5, 9)] if len(code) == 10 else [code]
        others = [
            other
            for each in padded
            if len(each) in (NDC_DIGITS, NDC_PRODUCT_DIGITS)
            for other in self.packages.get(each[:NDC_PRODUCT_DIGITS], ())
        ]
        drugs = {
            frozenset((each.ingredient, each.strength_mg) for each in self.products[other])
            for other in others
        }
        return others[0] if len(drugs) == 1 else None

    def find_with_zeros(self, code: str) -> str | None:
        """A DIN or NDC that lost its leading zeros, here or in the catalogue."""
        if not code.isdigit():
            return None
        stripped = [code.lstrip("0")] if len(code) in (DIN_DIGITS, NDC_DIGITS) else []
        return self._only([code.zfill(DIN_DIGITS), code.zfill(NDC_DIGITS), *stripped])

    def _only(self, codes: Iterable[str]) -> str | None:
        found = {code for code in codes if code in self.products}
        return found.pop() if len(found) == 1 else None


def write_products(
    connection: Connection, inventory: Inventory, path: Path | None, extract: Extract
) -> list[tuple[Piece, str, int]]:
    """Writes them under the dispensed codes. Counts each piece's rows that match loosely or not at all."""
    catalogue = Catalogue(
        read_catalogue(path, extract.encoding) if path else _in_extract(connection, inventory)
    )
    matches: dict[str, str] = {}
    notes = []
    for piece in inventory.of_kind("dispensings"):
        counts = counted(inventory, [piece], "product")
        query = f"SELECT written, sum(CASE WHEN is_described THEN 0 ELSE rows END) FROM {counts} GROUP BY 1"
        nameless = dict(connection.execute(query).fetchall())
        codes = [code for code in nameless if code and not code.startswith(CONCEPT)]
        found = _match(codes, catalogue, piece.origin, extract.numeric_codes)
        loose = {
            code: match
            for code in codes
            if code not in found and (match := catalogue.find_other_package(code))
        }
        found |= loose
        notes.append((piece, BY_PRODUCT, sum(nameless[code] for code in loose)))
        notes.append((piece, UNMATCHED, sum(count for code, count in nameless.items() if code not in found)))
        matches |= found
    products = [
        each._replace(product=code) for code, match in matches.items() for each in catalogue.products[match]
    ]
    concepts = connection.sql(
        f"SELECT '{CONCEPT}' || concept_id AS product, * EXCLUDE (concept_id) FROM strengths"
    ).pl()
    table = pl.concat([pl.DataFrame(products, schema=SCHEMA, orient="row"), concepts], how="diagonal_relaxed")
    table.sort(pl.all()).write_parquet(inventory.folder / "products.parquet")
    return notes


def _match(codes: list[str], catalogue: Catalogue, origin: str, numeric_codes: bool) -> dict[str, str]:
    found = {code: match for code in codes if (match := catalogue.find(code))}
    restored = {
        code: match for code in codes if code not in found and (match := catalogue.find_with_zeros(code))
    }
    if numeric_codes:
        return found | restored
    if restored and not any(code.startswith("0") for code in found):
        raise InputError(
            f"{origin}: product codes such as {min(restored)} match the products only with leading zeros "
            f"put back, so one of the two tables was turned into numbers. {NUMERIC_CODES_ADVICE}"
        )
    return found


def _in_extract(connection: Connection, inventory: Inventory) -> list[Product]:
    ingredient, form, route, name = map(vocabulary.text, ("ingredient", "form", "route", "name"))
    columns = f"product, {ingredient}, strength_mg, false, {form}, {route}, {name}"
    return [
        Product(*row)
        for piece in inventory.of_kind("products")
        for row in connection.execute(f"SELECT {columns} FROM {inventory.good_rows(piece)}").fetchall()
    ]
