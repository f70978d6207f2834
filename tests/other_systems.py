"""Each kind of file in data/exports again, with the headers and wording of another system.

All are generated. Unless a file says otherwise, Tea sells 20 a week and Mug 10.
"""

import datetime

WEEKS = [datetime.date(2025, 1, 6) + datetime.timedelta(weeks=week) for week in range(104)]
SWING = [-2, 2, 0, -3, 3, 0, 1, -1]
# (week, date, item, units)
SALES = [
    (week, day, item, mean + SWING[week % 8])
    for week, day in enumerate(WEEKS[:32])
    for item, mean in (("Tea", 20), ("Mug", 10))
]
TEA = [(week, day, units) for week, day, item, units in SALES if item == "Tea"]


def lines(header, *groups):
    return "\n".join([header, *(line for group in groups for line in group)]) + "\n"


def months(header, rows, names, separator=";"):
    body = [separator.join([item, *[str(units)] * 12]) for item, units in rows]
    return lines(separator.join([header, *names]), body)


ITEMS = "Part No,Annual demand,Carrying cost,Shortage cost"

FILES = {
    "stock_ledger/item_ledger.csv": lines(
        "Posting Date,Entry Type,Document No.,Item No.,Location Code,Quantity,Remaining Quantity",
        (f"{day},Sale,S-{week},{item},MAIN,{-units},0" for week, day, item, units in SALES),
        (f"{day},Purchase,P-{week},Tea,MAIN,80,12" for week, day, _ in TEA[::4]),
        [f"{WEEKS[5]},Negative Adjmt.,J-1,Mug,MAIN,-7,0", f"{WEEKS[9]},Transfer,T-1,Mug,MAIN,-9,0"],
    ),
    "stock_ledger/lagerbewegungen.csv": lines(
        "Buchungsdatum;Artikelnummer;Bewegungsart;Menge",
        (f"{day:%d.%m.%Y};{item};Warenausgang;{units}" for _, day, item, units in SALES),
        (f"{day:%d.%m.%Y};Tea;Wareneingang;80" for _, day, _ in TEA[::4]),
    ),
    "stock_ledger/bin_card.csv": lines(
        "Txn Date,Stock Code,Qty In,Qty Out,Balance",
        (f"{day},{item},{80 * (week % 4 == 0)},{units},55" for week, day, item, units in SALES),
    ),
    "stock_ledger/signs_only.csv": lines(
        "When,Product,Qty change",
        (f"{day},{item},{-units}" for _, day, item, units in SALES),
        (f"{day},Tea,+80" for _, day, _ in TEA[::4]),
        (f"{day},Mug,+80" for _, day, _ in TEA[::8]),
    ),
    "cancelled_orders/woo.csv": lines(
        "Order Number,Order Status,Order Date,SKU,Item Name,Quantity",
        (f"{900 + w},wc-completed,{day} 10:31,{item},A {item},{n}" for w, day, item, n in SALES),
        (f"{700 + w},wc-failed,{day} 11:00,Tea,A Tea,30" for w, day, _ in TEA[::8]),
        (f"{800 + w},wc-cancelled,{day} 11:00,Mug,A Mug,30" for w, day, _ in TEA[::8]),
    ),
    "cancelled_orders/till.csv": lines(
        "Business Date,Menu Item,Qty,Void?",
        (f"{day},{item},{units},false" for _, day, item, units in SALES),
        (f"{day},Tea,12,true" for _, day, _ in TEA[::3]),
    ),
    "timezones/marketplace.csv": lines(
        "Transaction creation date,Type,Custom label,Quantity",
        (f"{day:%d %b %Y} 23:30:00 GMT+1,Order,{item},{units}" for _, day, item, units in SALES),
        (f"{day:%d %b %Y} 09:00:00 CEST,Return,Tea,10" for _, day, _ in TEA[::8]),
    ),
    "forecast_column/plan.csv": lines(
        "Material,Week starting,Budget Qty,Actuals",
        (f"{item},{day},35,{units}" for _, day, item, units in SALES),
    ),
    "forecast_column/key_figures.csv": lines(
        "Product ID,Date,Key Figure,Quantity",
        (f"{item},{day},Actual,{units}" for _, day, item, units in SALES),
        (f"{item},{day},Forecast,35" for _, day, item, _ in SALES),
    ),
    "revenue_as_units/umsatz.csv": lines(
        "Datum;Artikel;Umsatz",
        (f"{day};{item};{units * 12},50" for _, day, item, units in SALES),
    ),
    "revenue_as_units/net.csv": lines(
        "Day,Product title,Net sales (GBP)",
        (f"{day},{item},{units * 4.99:.2f}" for _, day, item, units in SALES),
    ),
    "mixed_uom/cases.csv": lines(
        "Invoice Date,Item ID,Qty Shipped,U/M",
        (f"{day},Tea,{'2,CS' if week % 2 else '24,EA'}" for week, day, _ in TEA),
    ),
    "mixed_uom/weights.csv": lines(
        "Date,Product,Quantity,Unit of Measure",
        (f"{day},Tea,{'500,g' if week % 4 == 0 else '0.5,kg'}" for week, day, _ in TEA),
    ),
    "shopify_orders/web_shop.csv": lines(
        "Code,Placed on,Customer Name,Line: Variant SKU,Line: Title,Line: Quantity",
        (f"SO-{1000 + w},{day},Shop {w % 5},{item},A {item},{n}" for w, day, item, n in SALES),
    ),
    "square_variants/sizes.csv": lines(
        "Sale Date,Product,Size,Barcode,Units Sold",
        (
            f"{day},Shirt,{'S,4006381333931' if item == 'Tea' else 'L,4006381333948'},{units}"
            for _, day, item, units in SALES
        ),
    ),
    "warehouses/branches.csv": lines(
        "Doc Date,Branch,Part Number,Qty",
        (f"{d},{b},{item},{n}" for _, d, item, n in SALES for b in ("Leeds", "York")),
    ),
    "subtotal_rows/outline.csv": lines(
        "Row Labels,2025-01,2025-02,2025-03,2025-04",
        ["Drinks,54,66,60,51", "Tea,18,22,20,17", "Coffee,36,44,40,34"],
        ["Ware,14,15,18,13", "Mug,9,11,10,12", "Jar,5,4,8,1", "Everything,68,81,78,64"],
    ),
    "subtotal_rows/ergebnis.csv": lines(
        "Artikel;Datum;Menge",
        (f"Tea;{day};{units}" for _, day, item, units in SALES if item == "Tea"),
        ["Tea Ergebnis;;640"],
        (f"Mug;{day};{units}" for _, day, item, units in SALES if item == "Mug"),
        ["Mug Ergebnis;;320", "Gesamtergebnis;;960"],
    ),
    "blank_repeated_labels/by_day.csv": lines(
        "Delivery date,Article,Pieces",
        (f"{day if item == 'Tea' else ''},{item},{units}" for _, day, item, units in SALES),
    ),
    "blank_repeated_labels/grouped.csv": lines(
        "Item,Invoice date,Reference,Quantity",
        ["Tea,,,"],
        (f",{day},INV-{week},{units}" for week, day, item, units in SALES if item == "Tea"),
        ["Total Tea,,,640", "Mug,,,"],
        (f",{day},INV-{week},{units}" for week, day, item, units in SALES if item == "Mug"),
        ["Total Mug,,,320"],
    ),
    "foreign_months/fr.csv": months(
        "Référence",
        [("Tea", 100), ("Mug", 50)],
        [
            "janv.-25",
            "févr.-25",
            "mars-25",
            "avr.-25",
            "mai-25",
            "juin-25",
            "juil.-25",
            "août-25",
            "sept.-25",
            "oct.-25",
            "nov.-25",
            "déc.-25",
        ],
    ),
    "foreign_months/pl.csv": months(
        "Towar",
        [("Tea", 100), ("Mug", 50)],
        [
            "styczeń 2025",
            "luty 2025",
            "marzec 2025",
            "kwiecień 2025",
            "maj 2025",
            "czerwiec 2025",
            "lipiec 2025",
            "sierpień 2025",
            "wrzesień 2025",
            "październik 2025",
            "listopad 2025",
            "grudzień 2025",
        ],
    ),
    "new_item/zeros.csv": lines(
        "Week ending,Tea,Jar",
        (f"{d},{20 + SWING[w % 8]},{20 * (w >= 100)}" for w, d in enumerate(WEEKS)),
    ),
    "discontinued/lifecycle.csv": lines(
        f"{ITEMS},Item Status", ["Tea,1040,2,38,Active", "Old,520,2,38,Obsolete"]
    ),
    "discontinued/active.csv": lines(
        f"{ITEMS},Is Active", ["Tea,1040,2,38,TRUE", "Old,520,2,38,FALSE"]
    ),
    "stockout/closing.csv": lines(
        "Week,SKU,Units sold,Closing inventory",
        (f"{w + 1},Tea,{'0,0' if 8 <= w < 16 else f'{n},44'}" for w, _, n in TEA),
    ),
    "stockout/flag.csv": lines(
        "Date,Product,Qty,Out of stock",
        (f"{d},Tea,{'0,Y' if 8 <= w < 16 else f'{n},N'}" for w, d, n in TEA),
    ),
    "stockout/oos.csv": lines(
        "SKU," + ",".join(str(day) for _, day, _ in TEA),
        ["Tea," + ",".join("OOS" if 8 <= w < 16 else str(n) for w, _, n in TEA)],
    ),
    "outlier/barcode_typed.csv": lines(
        "Receipt date,Product code,Qty",
        (f"{day},{item},{units}" for _, day, item, units in SALES),
        [f"{WEEKS[7]},Mug,1111"],
    ),
    "lead_time_header/planned.csv": lines(
        f"{ITEMS},Planned Deliv. Time (days)", ["Tea,1040,2,38,28"]
    ),
    "lead_time_header/lt_wks.csv": lines(f"{ITEMS},LT_wks", ["Tea,1040,2,38,4"]),
    "lead_time_header/lieferzeit.csv": lines(
        f"{ITEMS},Lieferzeit in Werktagen", ["Tea,1040,2,38,20"]
    ),
    "lead_time_header/unit_column.csv": lines(
        f"{ITEMS},Vendor lead time,Lead time unit", ["Tea,1040,2,38,28,Days"]
    ),
    "lead_time_text/formula.csv": lines(
        f"{ITEMS},Lead Time Calculation",
        ["Tea,1040,2,38,2W", "Mug,520,2,38,14D", "Jar,52,2,38,10 business days"],
    ),
    "percent_holding/rate.csv": lines(
        "SKU,Annual usage,Standard Cost,Carrying rate % p.a.", ["Tea,1040,4,25", "Mug,520,400,25"]
    ),
    "fractional_pack/litres.csv": lines(
        "Date;Produit;Quantité", (f"{day};Huile;0,{units} L" for _, day, units in TEA)
    ),
    "fractional_pack/multiple.csv": lines(f"{ITEMS},Order multiple", ["Flour,520,2,38,2.5"]),
    "erp_stock/sage.csv": lines(
        "Stock Code,Description,Qty In Stock,Qty Allocated,Qty On Order,Free Stock,Re-Order Level",
        ["Tea,Green,50,30,10,20,25", "Mug,White,15,0,0,15,5"],
    ),
    "erp_stock/quickbooks.csv": lines(
        "Item,Reorder Pt (Min),On Hand,On Sales Order,Available,On PO,Sales/Week",
        ["Tea,25,50,30,20,10,20", "Mug,5,15,0,15,0,10"],
    ),
    "shopify_stock/marketplace.csv": lines(
        "seller-sku,product-name,Available,Inbound,Reserved",
        ["Tea,Green,20,10,30", ",Gift card,0,0,0", "Mug,White,15,0,0"],
    ),
    "late_po/eta.csv": lines(
        "SKU,Stock,Qty on PO,ETA", ["Tea,0,300,1 Sep 2027", "Mug,0,150,1 Sep 2027"]
    ),
    "moq/minimum.csv": lines(f"{ITEMS},Min. Order Qty", ["Tea,1040,2,38,500"]),
    "suppliers/vendors.csv": lines(
        f"{ITEMS},Preferred Vendor", ["Tea,1040,2,38,North", "Mug,520,2,38,South"]
    ),
}
