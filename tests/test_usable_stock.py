"""Only stock that can be sold counts, in the units sold, whichever system wrote the file."""

import datetime
import re
import shlex

import numpy as np
import pytest

from sjrp_jax.cli.main import build_parser
from sjrp_jax.cli.problem_flags import options_from
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.catalogue import Catalogue, Packing
from sjrp_jax.planner.files.stock.reader import read_stock

TODAY = datetime.date(2026, 3, 2)


@pytest.fixture
def read(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return str(tmp_path / name)

    def read(stock, orders=None, flags="", **catalogue):
        words = ["order", "run", "--stock", write("stock.csv", stock), *shlex.split(flags)]
        words += [] if orders is None else ["--open-orders", write("orders.csv", orders)]
        args = build_parser().parse_args(words)
        known = Catalogue(**catalogue)
        return read_stock(
            args.stock, ["Tea"], options_from(args), today=TODAY, lead_time=[2], catalogue=known
        )

    return read


def cases(**texts):
    return pytest.mark.parametrize("text", texts.values(), ids=texts)


@cases(
    sap_columns="Material,Plant,Unrestricted,Quality Inspection,Blocked,Restricted-Use"
    "|Tea,1000,30,20,400,5",
    sap_german="Material;Werk;Frei verwendbar;In Qualitätsprüfung;Gesperrt|Tea;1000;30;20;7",
    sap_types="Material,Stock Type,Quantity"
    "|Tea,Unrestricted-Use Stock,30|Tea,Blocked Stock,400|Tea,Stock in Quality Inspection,9",
    netsuite="Item,Inventory Number,Status,On Hand|Tea,A1,Good,30|Tea,A2,Damaged,400",
    dynamics="Item number,Inventory status,Physical inventory|Tea,Available,30|Tea,Blocking,400",
    amazon="sku,detailed-disposition,quantity"
    "|Tea,SELLABLE,30|Tea,CUSTOMER_DAMAGED,4|Tea,DEFECTIVE,2",
    odoo="Location,Product,Quantity"
    "|WH/Stock,Tea,30|WH/Quality Control,Tea,50|Virtual Locations/Scrap,Tea,9",
    erpnext="Item,Warehouse,Actual Qty|Tea,Stores - X,30|Tea,Rejected Goods - X,400",
    shopify="SKU,Unavailable (not editable),Committed (not editable),"
    "Available (not editable),On hand (current)"
    "|Tea,15,5,30,50",
    french="Article;Quantité;État|Tea;30;Libéré|Tea;400;En quarantaine|Tea;5;Non conforme",
    spanish="Producto;Existencias;Estado|Tea;30;Disponible|Tea;400;Cuarentena",
    any_header="Item,Qty,Flag 3|Tea,30,Released|Tea,400,On hold",
    negated="Item,Qty,QC|Tea,10,QC passed|Tea,20,Not blocked|Tea,400,Not released|Tea,7,Failed",
    marked="Item No.,Lot No.,Inventory,Blocked|Tea,A,30,No|Tea,B,400,Yes",
    unmarked="Item,Bin,On hand,Nettable|Tea,A,30,Y|Tea,B,400,N",
    parts="Item,On hand,On hold,Expired,Outgoing|Tea,100,40,20,10",
    part_and_available="Item,On hand,Blocked,Reserved,Available|Tea,100,60,10,30",
    beside_on_hand="Item,On hand,Damaged,Available|Tea,30,5,30",
    promised="Item,Qty,Status|Tea,30,Available|Tea,12,Allocated",
    in_transit="Item,Qty,Status|Tea,10,OK|Tea,20,In transit",
    of_the_item="Item,Qty,Status,Category,Description|Tea,30,Active,Damaged goods,Rejected leaf",
    business_central="Item No.,Lot No.,Expiration Date,Remaining Quantity"
    "|Tea,A,02/27/26,400|Tea,B,,10|Tea,C,12/31/27,20",
    german_lots="Artikel;Charge;MHD;Bestand"
    "|Tea;1;28.02.2026;400|Tea;2;31.12.9999;10|Tea;3;00.00.0000;20",
    months="SKU,Batch,Exp,Qty|Tea,A,02/26,400|Tea,B,03/26,30",
    days_left="SKU,Batch,Days to expiry,Qty|Tea,A,-1,400|Tea,B,0,30",
    removal="Product,Lot/Serial Number,Expiration Date,Removal Date,Quantity"
    "|Tea,A,2026-03-20 10:00:00,2026-03-01 10:00:00,400|Tea,B,2027-01-01 10:00:00,,30",
    italian="Articolo;Lotto;Data scadenza;Giacenza|Tea;A;15/01/2026;400|Tea;B;15/01/2028;30",
    owed_from_an_expired_lot="Item,Expiry,On hand,Reserved"
    "|Tea,2026-01-01,400,400|Tea,2027-01-01,40,10",
    named_by_chance="Item,Lot,Bin,Store,State,Qty|Tea,QC-17,QA-01,Broken Hill,NY,30|Tea,,,,CA,0",
    expected="Item,Qty,Exp. delivery date|Tea,30,2026-01-05",
    for_ever="Item,Expiry,Qty|Tea,99991231,20|Tea,1753-01-01 00:00:00,10",
    business_one="ItemCode,DistNumber,ExpDate,InDate,Quantity,Status"
    "|Tea,A,20260101,20250105,400,Released|Tea,B,20270101,20260105,30,Released"
    "|Tea,C,20270101,20260105,9,Not Accessible",
    dotted_months="Product,Lot,EXP,Qty|Tea,A,01.26,400|Tea,B,01.27,30",
    expired_on="Product,Lot,Expired on,Batch Quantity|Tea,A,2026-01-01,400|Tea,B,,30",
    pending="Item,Status,Qty|Tea,OK,30|Tea,To be released,1|Tea,Not yet released,2|Tea,Not good,4"
    "|Tea,Released - recalled,8|Tea,Out of date stock,16|Tea,Reserved stock,32|Tea,Do not use,64",
    passed="Item,QA passed,Qty|Tea,Yes,30|Tea,No,400",
    ones_and_zeros="Item,Lot,Sellable,Qty|Tea,A,1,30|Tea,B,0,400",
    hold_reason="Item,Lot,Hold reason,Qty|Tea,A,None,30|Tea,B,Wet carton,400",
    class_of_rows="Item,Category,Qty|Tea,Good,30|Tea,Damaged,400",
    class_of_stock="Item,Stock class,Qty|Tea,Quarantine,400|Tea,Available,30",
    subinventory="Item,Subinventory,On-hand Quantity|Tea,FG,30|Tea,MRB,400",
    usable="Product,On hand,Usable qty|Tea,430,30",
    about_quality="Item,Qty,Inspection required,Age restricted,Scrap %,Damaged YTD,Hold time"
    "|Tea,30,Yes,Yes,2,3,12",
    labelled_total="Item,Lot,Expiry,Qty|Tea,A,2026-01-01,400|Tea,B,2027-01-01,30|Tea,Total,,430",
    bare_total="Item,Lot,Expiry,Qty,On order|Tea,,,420,10|Tea,A,2026-01-01,400,|Tea,B,,20,",
    loose_stock="Item,Lot,Expiry,Qty|Tea,,,15|Tea,A,2027-01-01,15",
    total_on_each_lot="Item,Lot,Expiry,Lot qty,On hand,Reserved"
    "|Tea,A,2026-01-01,400,435,5|Tea,B,2027-01-01,35,435,5",
    order_on_each_lot="Item,Lot,Expiry,Qty,On order|Tea,A,2027-01-01,4,20|Tea,B,2028-01-01,6,20",
    warehouse_system="Item,Bin,Location type,Lot,Expiry,Received by,PO number,QC inspector,Qty"
    "|Tea,A-1,Shelf,L1,2027-01-01,Ann,PO1,Dee,10|Tea,B-2,Rack,L2,2028-01-01,Bob,PO2,Eve,20",
    dotted_days="Artikel;MHD;Bestand|Tea;03.02.2026;400|Tea;01.04.2026;30",
    numbered_like_a_date="Item,Qty,Doc no|Tea,30,20260401",
    run_together="ITEM,LOT,EXPDATE,QTYONHAND|Tea,A,2026-01-15,400|Tea,B,2027-01-15,30",
    for_sale="Item,Qty,Available for sale|Tea,30,TRUE|Tea,400,FALSE",
    of_which="Artikel;Bestand;davon gesperrt|Tea;430;400",
    good_and_bad="Item,Good stock,Bad stock|Tea,30,7",
    shelf_dates="Item,Lot,Received,Last counted,Qty|Tea,A,2025-01-01,2026-01-05,30",
)
def test_thirty_can_be_sold(read, text):
    stock = read(text)
    assert (stock.position.tolist(), stock.warnings) == ([30], ())


@pytest.mark.parametrize(
    ("text", "flag", "before", "after"),
    [
        ("Item,Qty,Status|Tea,30,A|Tea,400,X", "--drop stock:Status=X", 430, 30),
        ("Item,Qty,Status|Tea,30,OK|Tea,4,Obsolete", "--drop stock:Status=Obsolete", 34, 30),
        ("Item,XPDT,Qty|Tea,20260115,400|Tea,20270115,30", "--column expires=XPDT", 430, 30),
        ("Item,Qty,Status|Tea,0,A|Tea,400,X", "--drop stock:Status=X", 400, 0),
        ("Item,Qty,Notes|Tea,400,water damage", "--drop 'stock:Notes=water damage'", 400, None),
        (
            "Item,Lot,Son kullanma,Qty|Tea,A,2026-01-31,400",
            "--column 'expires=Son kullanma'",
            400,
            0,
        ),
        ("Item,Next expiry,Qty|Tea,2026-01-31,400", "--column 'expires=Next expiry'", 400, 0),
        ("Item,Qty,Blocked|Tea,0,0|Tea,400,1", "--drop stock:Blocked=1", 399, 0),
        ("Item,Lot,Qty,Expiry days|Tea,A,30,-2", "--column 'expires=Expiry days'", 30, 0),
        (
            "Item,Status,Qty|Tea,Sample stock,400|Tea,OK,30",
            "--drop 'stock:Status=Sample stock'",
            430,
            30,
        ),
        ("Item,Product status,Qty|Tea,Rejected,9", "--keep 'stock:Product status=*'", 9, 9),
        ("Item,Expiry,Onay,Qty|Tea,2027-01-01,E,30|Tea,,H,400", "--drop stock:Onay=H", 430, 30),
        ("Item,Lot,Qty|Tea,A1,20|Tea,B2,10", "--keep 'stock:Lot=*'", 30, 30),
        ("Item,Lot,Qty,Due|Tea,A,3,2027-01-01", "--column expires=Due", 3, 3),
        ("Item,Qty,Obsolete qty|Tea,430,400", "--column 'unsellable=Obsolete qty'", 430, 30),
        ("Item,Qty,Expiry year|Tea,30,2025", "--column 'stock:ignore=Expiry year'", 30, 30),
        ("Item,Qty,Lot 1 expiry|Tea,30,2026-01-01", "--column 'expires=Lot 1 expiry'", 30, 0),
        ("Item,Lot,Expiry,Qty|Tea,A,2026-01-01,400|,B,2027-01-01,30", "--fill-down Item", 30, 30),
        ("Item,Qty,Shelf life|Tea,30,10", "--column 'stock:ignore=Shelf life'", 30, 30),
        ("Item,Qty,Replaced by|Tea,30,Mug", "--column 'stock:ignore=Replaced by'", 30, 30),
    ],
)
def test_a_doubt_is_named_once_with_the_flag_that_ends_it(read, text, flag, before, after):
    stock = read(text)
    (warning,) = stock.warnings
    assert flag in warning
    assert stock.position.tolist() == [before]
    if after is not None:
        settled = read(text, flags=flag)
        assert (settled.position.tolist(), settled.warnings) == ([after], ())


def test_the_dates_of_lots_are_no_snapshots(read):
    assert read("Item,Lot,Date,Qty|Tea,A,2025-01-01,20|Tea,B,2025-06-01,10").position == [30]


def test_a_status_that_is_kept_by_name_counts(read):
    text = "Item,Qty,Status|Tea,30,OK|Tea,400,Quarantine|Tea,5,Rejected"
    assert read(text, flags="--keep Status=OK --keep Status=Quarantine").position == [430]
    assert read(text, flags="--keep 'Status=*'").position == [30]
    assert read(text).unsellable == [405]


def test_lots_are_in_order_of_expiry_and_serve_a_backlog_first(read):
    lots = read("Item,Use by,Qty|Tea,2026-03-15,50|Tea,2026-03-08,10|Tea,,7|Tea,,-15").lots
    assert (lots.units.tolist(), lots.periods.tolist()) == ([0, 45], [1, 2])


def test_a_shelf_life_counts_from_the_day_of_making(read):
    text = "Item,Mfg date,Qty|Tea,2026-01-01,400|Tea,2026-02-20,30"
    stock = read(text, shelf_life={"Tea": 30})
    assert (stock.position.tolist(), (7 * stock.lots.periods).tolist()) == ([30], [21])


@pytest.mark.parametrize("cell", ["spring", "2026", "260308"])
def test_an_expiry_that_is_no_date_is_refused(read, cell):
    with pytest.raises(InputError, match=r"row 2, column 'Expiry'.*ignore=Expiry"):
        read(f"Item,Expiry,Qty,Lot|Tea,{cell},30,A|Tea,2027-01-31,1,B")


@cases(
    odoo="Product,Quantity,Received Qty,Unit of Measure,Expected Arrival"
    "|Tea,40,10,Dozens,2026-03-09",
    business_central="No.,Description,Unit of Measure Code,Outstanding Quantity,"
    "Outstanding Qty. (Base)"
    "|1,Tea,BOX,15,360",
    per_unit="Item No.,Quantity,Unit of Measure,Qty. per Unit of Measure|Tea,15,BOX,24",
    erpnext="Item Code,Qty,UOM,Stock UOM,UOM Conversion Factor,Received Qty|Tea,20,Box,Nos,24,5",
    stock_quantity="Item Code,Qty,UOM,Stock Qty,Stock UOM|Tea,15,Box,360,Nos",
    netsuite="Item,Quantity,Units|Tea,15,Case(24)",
    sap="Material;Bestellmenge;Bestellmengeneinheit;Basismengeneinheit|Tea;15;Karton à 24 Stk;ST",
    french="Article;Quantité;Unité d'achat|Tea;15;Carton de 24",
    bottles="Item,Qty,Order unit|Tea,15,Case 24 x 330ml",
    any_header="Item,Qty,How|Tea,15,24-pack",
    mixed="Item,Qty,UoM|Tea,10,CS24|Tea,120,Each",
    our_own="item,order_quantity,packs,pack_size,purchase_unit|Tea,360,15,24,Box of 24",
    packaging="Product,Quantity,Packaging,Packaging Quantity|Tea,360,Box of 24,15",
    currency="Item,Qty,UOM,Conversion Rate|Tea,360,Nos,1.2",
    singly="Item,Qty,UOM,Conversion Factor|Tea,360,Each,24",
    any_container="Item,Qty,UOM|Tea,5,Sleeve of 24|Tea,5,x24|Tea,5,Shipper 24",
    case_size="Item,Qty,UOM,Case size|Tea,30,Case,12",
    headed_cases="Item,Cases,Units per case|Tea,30,12",
    open_cases="Item,Cases ordered,Cases outstanding,Units per case|Tea,40,30,12",
    per_carton="Item,Qty (cartons),Pcs/Ctn|Tea,30,12",
    pack_quantity="Item,Order Qty,Order UOM,Pack Qty|Tea,30,CS,12",
    spanish="Artículo;Cajas;Uds/caja|Tea;30;12",
    received_to_date="Item,Qty ordered,Qty invoiced,Qty received to date|Tea,480,0,120",
    cancelled_part="Item,Qty ordered,Qty cancelled|Tea,480,120",
    remainder="Item,Quantity,Deliver remainder|Tea,480,360",
    to_receive="Item,Quantity,Qty. to Receive,Outstanding Quantity|Tea,480,24,360",
    marked_closed="Item,Qty,Delivery completed,Deletion indicator|Tea,48,X,|Tea,24,,L|Tea,360,,",
    dated_receipt="Item,Qty,Received on|Tea,480,2026-01-05|Tea,360,",
    billed="Item,Qty,Status|Tea,480,Fully Billed|Tea,360,Pending Receipt",
    other_dates="Item,Qty,Exp date,Confirmed date,Updated date,Due date"
    "|Tea,360,2027-03-03,2026-02-20,2026-02-21,2026-03-09",
    in_units="Item,Qty,Pack size|Tea,360,24",
)
def test_three_hundred_and_sixty_are_on_order(read, text):
    stock = read("item,on_hand|Tea,0", text, packing={"Tea": Packing(24)})
    assert (stock.on_order.tolist(), stock.warnings) == ([360], ())


@pytest.mark.parametrize(
    ("stock", "orders", "packing", "units", "flag"),
    [
        ("item,qty|Tea,0", "item,qty,uom|Tea,15,Case", Packing(24), 360, "Case=pack"),
        ("item,qty|Tea,0", "item,Cases ordered|Tea,15", Packing(24), 360, "cases=pack"),
        ("item,qty|Tea,0", "item,qty|Tea,15 boxes", Packing(24), 360, "boxes=pack"),
        ("item,qty|Tea,0", "item,qty,uom|Tea,15,Case", Packing(), 15, "Case=1"),
        ("item,qty|Tea,0", "item,qty,uom|Tea,15,Box of 24", Packing(), 360, "'Box of 24=24'"),
        ("item,qty|Tea,0", "item,qty,uom|Tea,15,4x6", Packing(), 15, "4x6=1"),
        ("item,qty|Tea,0", "item,qty,uom|Tea,15,KAR", Packing(24, "Kar"), 360, ""),
        ("item,qty,uom|Tea,0,kg", "item,qty,uom|Tea,4,Bag 25 kg|Tea,1,t", Packing(), 1100, ""),
        ("item,qty,uom|Tea,0,m", "item,qty,uom|Tea,4,Roll", Packing(), 4, "Roll=1"),
        ("item,qty,uom|Tea,0,Box of 24", "item,qty,uom|Tea,15,Box of 24", Packing(), 15, ""),
        ("item,qty,On order (cases)|Tea,0,15", None, Packing(24, "Case"), 360, ""),
        ("item,qty,uom|Tea,500,g", "item,qty,uom|Tea,2,kg", Packing(1, "", "kg"), 2500, ""),
        ("item,qty,uom|Tea,2,Box of 24", None, Packing(1, "", "Each"), 48, ""),
        ("item,qty,Purchase UoM|Tea,15,Box of 24", None, Packing(24, "Box of 24"), 15, ""),
    ],
)
def test_a_unit_is_sized_by_what_the_other_files_say(read, stock, orders, packing, units, flag):
    found = read(stock, orders, packing={"Tea": packing})
    assert found.position.tolist() == [units]
    assert [f"--unit-size {flag}" in text for text in found.warnings] == [True] * bool(flag)
    if flag:
        settled = read(stock, orders, f"--unit-size {flag}", packing={"Tea": packing})
        assert (settled.position.tolist(), settled.warnings) == ([units], ())


@pytest.mark.parametrize(
    ("orders", "flag", "before", "after"),
    [
        ("Item,Qty|Tea,15", "--column open-orders:quantity=Qty", 15, 15),
        ("Item,Ordered,Balance|Tea,48,24", "--column open-orders:quantity=Balance", 48, 24),
        ("Item,Qty,Status|Tea,24,Open|Tea,48,Stopp", "--drop open-orders:Status=Stopp", 72, 24),
        ("Item,Qty,When|Tea,24,2026-W11", "--column due=When", 24, 24),
    ],
)
def test_a_doubt_about_an_order_is_named_once(read, orders, flag, before, after):
    stock, settled = (
        read("item,qty|Tea,0", orders, flags, packing={"Tea": Packing(24)}) for flags in ("", flag)
    )
    assert [flag in warning for warning in stock.warnings] == [True]
    assert (stock.on_order[0], settled.on_order[0], settled.warnings) == (before, after, ())


@pytest.mark.parametrize("header", ["Revised date", "Confirmed delivery date", "Current due date"])
def test_a_revised_date_wins_where_there_is_one(read, header):
    orders = f"Item,Qty,Due date,{header}|Tea,5,2026-03-09,|Tea,7,2026-03-09,2026-03-16"
    assert read("item,qty|Tea,0", orders).arriving[:, 0].tolist() == [0, 5, 7]


def test_days_until_delivery_are_a_due_date(read):
    assert read("item,qty|Tea,0", "Item,Qty,Days until delivery|Tea,5,21").late == [5]


def test_a_pack_beside_whole_packs_of_units_is_in_doubt(read):
    orders = "item,qty,Packing|Tea,48,Box of 24"
    stock = read("item,qty|Tea,0", orders)
    assert stock.on_order == [48]
    assert "--column open-orders:unit=Packing" in stock.warnings[0]
    assert read("item,qty|Tea,0", orders, "--column open-orders:unit=Packing").on_order == [1152]


def test_expiry_dates_in_the_items_file_alone_are_named(read):
    assert "items:ignore=MHD" in read("item,qty|Tea,3", expiry_column="MHD").warnings[0]


def test_a_replaced_codes_stock_and_orders_count_for_its_successor(read):
    stock = read("item,qty|Old tea,30", "item,qty|Old tea,5|Tea,7", successors={"Old tea": "Tea"})
    assert (stock.on_hand.tolist(), stock.on_order.tolist(), stock.warnings) == ([30], [12], ())


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_ledgers_last_balance_is_found_by_its_sums(read, newest_first):
    used = np.random.default_rng(0).poisson(20, 18)
    came = np.arange(18) % 3 // 2 * 60
    left = 90 + np.cumsum(came - used)
    rows = [f"{2024 + k // 12};{k % 12 + 1};Tea;{came[k]};{used[k]};{left[k]}" for k in range(18)]
    stock = read("|".join(["Année;Mois;Article;A;B;C", *rows[:: -1 if newest_first else 1]]))
    assert (stock.position.tolist(), stock.warnings) == ([left[-1]], ())


@pytest.mark.parametrize("flags", ["", "--unlisted-is-zero"])
def test_no_matching_row_is_not_blamed_on_the_flag(read, flags):
    with pytest.raises(InputError) as refusal:
        read("item,qty|Mug,3", flags=flags)
    assert re.search(r"none of its items \('Mug'\).*\('Tea'\)", str(refusal.value))
    assert "unlisted" not in str(refusal.value).split(": ", 1)[1]
