"""The term sheets workbook. Each note has a sheet for the desk, and a page for the client.

`products` describes each note once, and `page` and `client` lay out any such description. The
desk's sheet is put together from these parts:

    fields, desk, layout     kinds of input, the sheet that is being drawn, and where its parts lie
    inputs                   the terms and the price
    one_underlying, basket   the market and the risk figures, for one underlying or for a worst-of
    schedule, typed_legs     the payments, from a schedule of dates or from legs that are typed
    leg_table, workings      the table that the add-in reads, the solved term, and the payoff
"""

import math

from xlmellin.workbooks.term_sheets import client, market_sheet, page
from xlmellin.workbooks.term_sheets.market_sheet import ILLUSTRATIVE, MarketData
from xlmellin.workbooks.term_sheets.products import PRODUCTS, Product
from xlmellin.workbooks.toolkit import Book, build_workbook

TITLE = "xlmellin term sheets"


def build(market: MarketData = ILLUSTRATIVE) -> bytes:
    """term-sheets.xlsx, with every note struck on the market and solved for its target margin."""
    products = [suited(each, market) for each in PRODUCTS]
    return build_workbook(lambda book: draw(book, market, *products), TITLE)


def suited(product: Product, market: MarketData) -> Product:
    """With upward jumps, a power must stay below the up tempering."""
    if not market.surface.model.jumps_up:
        return product
    power = min(2.0, math.floor(8 * market.surface.up_tempering.min()) / 10)
    terms = (
        term._replace(value=power) if term.name == "Exponent" else term for term in product.terms
    )
    return product._replace(terms=tuple(terms))


def draw(book: Book, market: MarketData, *products: Product) -> None:
    for product in products:
        client.draw(book, page.draw(book, product, market))
    market_sheet.draw(book, market)
