"""The page that goes to a client: the terms, the payoff, three worked examples and the schedule.

It is a sheet of its own, so that printing it cannot bring a margin or a model along. Every figure
comes from the desk's sheet, and is blank until that sheet says that the note is priced.
"""

import re

from xlmellin.workbooks import styles
from xlmellin.workbooks.styles import Style
from xlmellin.workbooks.term_sheets import layout, schedule, workings
from xlmellin.workbooks.term_sheets.desk import Desk
from xlmellin.workbooks.term_sheets.market_sheet import NAMES
from xlmellin.workbooks.toolkit import Book, Column, Formula, absolute, offset

_BLOCKS, _BLOCK = 3, (4, 11, 11, 9, 7.5, 7.5)  # The schedule is in blocks, side by side.
_WHOLE, _HALF = _BLOCKS * len(_BLOCK), 8
_TERMS, _EXAMPLES, _SCHEDULE = 5, 26, 35  # The first row of each part.
_FEWEST = 12  # Dates in a block, before the next one starts.
_LARGE: Style = {"font_size": 11}
_MONEY, _RATE = styles.decimals(2), styles.number("0.00##%")
_READY = 'LEFT(Status,6)="Priced"'
_SMALL_PRINT = (
    "The examples are not forecasts, and leave out tax and fees. Every payment depends on the "
    "issuer being able to make it. These terms are indicative, and are neither an offer nor "
    "advice. Levels are shares of the initial level. Where the schedule differs from the terms, "
    "the schedule holds."
)


class _Page:
    """A sheet whose expressions use the names of the desk's sheet."""

    def __init__(self, book: Book, desk: Desk) -> None:
        name, widths = f"{desk.product.sheet} (client)", (1, *_BLOCK * _BLOCKS)
        self.desk, self.sheet = desk, book.sheet(name, widths, landscape=False, one_page=True)

    def resolve(self, expression: str) -> Formula:
        """Names become references, which follow when the two sheets are copied together."""
        source = self.desk.sheet

        def reference(word: re.Match[str]) -> str:
            return source.reference(source.names[word[0]]) if word[0] in source.names else word[0]

        return Formula("=" + re.sub(r'"[^"]*"|\w+', reference, expression))

    def shown(self, expression: str) -> Formula:
        return self.resolve(f'IF({_READY},{expression},"")')

    def put(self, cell: str, expression: str, style: Style, span: int) -> None:
        self.sheet.put(cell, self.shown(expression), styles.CELL | style | _LARGE, span)


def draw(book: Book, desk: Desk) -> None:
    page = _Page(book, desk)
    sheet = page.sheet
    sheet.raw.set_footer("")
    sheet.raw.set_tab_color(styles.NAVY)
    title = page.resolve(f'IF({_READY},Title,"This term sheet is not ready")')
    sheet.put("B1", title, styles.TITLE | {"font_size": 20}, _WHOLE)
    sheet.put("B2", "Indicative term sheet", styles.NOTE | _LARGE)
    sheet.paragraph("B3", page.shown("Description"), _WHOLE, _LARGE)
    for row, points in enumerate((32, 18, 80, 4), 1):
        sheet.height(row, points)
    for row in range(_TERMS + 1, _SCHEDULE):
        sheet.height(row, 17)
    _terms(page)
    _payoff(page, _underlyings(page))
    _examples(page)
    sheet.paragraph(f"B{_SCHEDULE - 1}", _SMALL_PRINT, _WHOLE, styles.NOTE)
    sheet.section(f"B{_SCHEDULE}", "Schedule", _WHOLE)
    last = _dates(page) if desk.product.schedule else _parts(page)
    sheet.raw.print_area(f"B1:{offset(f'B{last}', 0, _WHOLE - 1)}")


def _terms(page: _Page) -> None:
    product = page.desk.product
    rows = [
        *((name, f'{name}&""', styles.RIGHT) for name in ("Issuer", "Identifier", "Currency")),
        ("Notional", "Notional", _MONEY),
        ("Issue price", "IssuePrice", _RATE),
        ("Trade date", "TradeDate", styles.DATE),
        ("Maturity (the last observation)", "Maturity", styles.DATE),
        ("Business days from an observation to its payment", "Lag", styles.GENERAL),
        (product.solves, 'IF(Solving,Offered,"none")', _RATE | styles.BOLD),
    ]
    for term in (term for term in product.terms if not term.event):
        value = f'IF({term.unused},"does not apply",{term.name})' if term.unused else term.name
        if not product.schedule:
            value = f'IF(AsDescribed,{value},"see the schedule")'
        rows.append((term.label, value, term.kind.style))
    page.sheet.section(f"B{_TERMS}", "Terms", _HALF)
    for row, (label, expression, style) in enumerate(rows, _TERMS + 1):
        span = 3 if label in ("Issuer", "Identifier") else _HALF - 2
        page.sheet.put(f"B{row}", label, styles.CELL | _LARGE, span)
        page.put(offset(f"B{row}", 0, span), expression, style | {"shrink": True}, _HALF - span)


def _underlyings(page: _Page) -> int:
    """Each one's initial level, and its last two levels as prices. Returns the next free row."""
    product, corner = page.desk.product, offset(f"B{_TERMS}", 0, _HALF + 1)
    levels = [term for term in product.terms if term.is_level and not term.unused]
    places = range(1, NAMES + 1) if product.worst_of else [0]

    def each(name: str, expression: str) -> list[Formula]:
        if not product.worst_of:
            return [page.shown(expression.format(name))]
        cells = (expression.format(f"INDEX({name},{n})") for n in places)
        return [page.shown(f'IF({n}>NameCount,"",{cell})') for n, cell in enumerate(cells, 1)]

    prices = _MONEY | _LARGE
    columns = [
        Column("name", "Name", each("Underlyings", '{}&""'), styles.LEFT | _LARGE, 3),
        Column("initial", "Initial level", each("Initial", "{}"), prices, 2),
    ]
    for level in levels[-2:]:
        cells = each("Initial", f"{{}}*{level.name}")
        columns.append(Column(level.name, level.label, cells, prices, 2))
    page.sheet.section(corner, "Underlyings" if product.worst_of else "Underlying", _HALF + 1)
    return page.sheet.table(offset(corner, 1), columns).next_row


def _payoff(page: _Page, top: int) -> None:
    corner, last = offset(f"B{top}", 1, _HALF + 1), _EXAMPLES - 2
    cells = f"{corner}:{offset(f'B{last}', 0, _WHOLE - 1)}"
    workings.payoff_chart(page.desk, page.sheet, cells)
    caption = offset(f"B{last}", 1, _HALF + 1)
    page.sheet.put(caption, page.shown("ChartCaption"), styles.NOTE, _HALF + 1)


def _examples(page: _Page) -> None:
    """In each example the underlying stands at one level on every date."""
    sheet, product = page.sheet, page.desk.product
    subject = "The worst underlying" if product.worst_of else "The underlying"
    rows = [(f"{subject} on every date", "Example_{n}", styles.PERCENT)]
    if product.schedule:
        by_issuer = (
            'INDEX(Date_call_level,End_{n})="issuer"' if product.schedule.call_level else "0"
        )
        early = f'IF({by_issuer},"if the issuer calls","early, by autocall")'
        rows += [
            ("The note ends", f'IF(End_{{n}}<DateCount,{early},"at maturity")', styles.RIGHT),
            ("Its last payment is on", "INDEX(Date_paid,End_{n})", styles.DATE),
            ("Coupons in all", "Notional*Offered*Earned_{n}", _MONEY),
            ("Capital repaid", "IF(End_{n}<DateCount,Notional,Final_{n})", _MONEY),
        ]
    total = "+".join(expression for _, expression, _ in rows[3:]) or "Final_{n}"
    rows.append(("Received in all", total, _MONEY | styles.BOLD))
    gain = styles.number("+#,##0.00;-#,##0.00;0.00")
    rows.append(("Gain or loss on the issue price", f"{total}-Notional*IssuePrice", gain))
    title = page.resolve('"Three worked examples"&IF(Currency="","",", in "&Currency)')
    sheet.section(f"B{_EXAMPLES}", title, _WHOLE)
    for row, (label, expression, style) in enumerate(rows, _EXAMPLES + 1):
        look = styles.BAND if row == _EXAMPLES + 1 else styles.CELL
        sheet.put(f"B{row}", label, look | _LARGE, 6)
        for n in (1, 2, 3):
            page.put(offset(f"B{row}", 0, 2 + 4 * n), expression.format(n=n), look | style, 4)


def _dates(page: _Page) -> int:
    """The dates are shared evenly among the blocks. Returns the last row."""
    sheet, head, length = page.sheet, _SCHEDULE + 1, layout.DATES // _BLOCKS
    levels = {
        key: x for key, x in schedule.LEVELS.items() if f"Date_{key}" in page.desk.sheet.names
    }
    due = "INDEX(Date_due,{number})"
    parts = [
        ("date", "Observed", "INDEX(Date_date,{number})", styles.DATE, 1),
        ("paid", "Paid", "INDEX(Date_paid,{number})", styles.DATE, 1),
        ("coupon", "Coupon", f'IF({due}="","",{due}*Offered)', _RATE, 3 - len(levels)),
    ]
    for key, heading in levels.items():
        level = f"INDEX(Date_{key},{{number}})"
        parts.append((key, heading, f'IF({level}="","",{level})', styles.PERCENT, 1))
    each, plain = f"MAX({_FEWEST},ROUNDUP(DateCount/{_BLOCKS},0))", {"bottom": 0}
    for block in range(_BLOCKS):
        numbers = [
            page.shown(f'IF({row}>MIN({each},DateCount-{block}*{each}),"",{block}*{each}+{row})')
            for row in range(1, length + 1)
        ]
        columns = [Column("number", "No.", numbers, styles.RIGHT | styles.NOTE | plain)]
        for key, heading, expression, style, span in parts:
            cells = page.resolve(f'IF({{number}}="","",{expression})')
            columns.append(Column(key, heading, cells, style | plain, span))
        table = sheet.table(offset(f"B{head}", 0, block * len(_BLOCK)), columns)
        first = table.cell("number", 0)
        body = f"{first}:{offset(first, length - 1, len(_BLOCK) - 1)}"
        sheet.highlight(body, f'=${first}<>""', styles.CELL)
        headings = f"{offset(first, -1)}:{offset(first, -1, len(_BLOCK) - 1)}"
        sheet.highlight(headings, f'={absolute(first)}=""', {"bg_color": "#FFFFFF"})
    for row in range(head + 1, head + length + 1):
        sheet.height(row, 12.5)
    return head + length


def _parts(page: _Page) -> int:
    """The legs of a note with no schedule of dates. Returns the last row."""

    def column(heading: str, expression: str, style: Style, span: int) -> Column:
        cells = []
        for n in range(1, layout.LEG_ROWS + 1):
            own = re.sub(r"Leg_\w+", rf"INDEX(\g<0>,{n})", f'IF(Leg_payoff="","",{expression})')
            cells.append(page.shown(own))
        return Column(heading, heading, cells, style | {"bottom": 0}, span)

    def level(name: str) -> str:
        return f'IF({name}="","",{name}^(1/IF(Leg_power="",1,Leg_power)))'

    kind = (
        'TRIM(Leg_payoff&" "&Leg_type)&IF(Leg_power="","",", power "&Leg_power)&'
        'IF(Leg_monitoring="","",", watched: "&Leg_monitoring)&'
        'IF(Leg_rebate="","",", rebate "&100*Leg_rebate&"%")'
    )
    columns = [
        column("Part", 'Leg_label&""', styles.LEFT, 3),
        column("Pays", kind, styles.LEFT | {"shrink": True}, 4),
        column("Observed", "Leg_date", styles.DATE, 1),
        column("Paid", "Leg_paid", styles.DATE, 1),
        column("First level", level("Leg_level1"), styles.PERCENT, 3),
        column("Second level", level("Leg_level2"), styles.PERCENT, 2),
        column("On an amount of", 'Leg_units*IF(Leg_solved="yes",Offered,1)', _MONEY, 4),
    ]
    return page.sheet.table(f"B{_SCHEDULE + 1}", columns).next_row - 1
