"""The first six sample exports again, in another system's words and layout."""

import datetime

import pytest
from conftest import ROOT

from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.request import read_request

EXPORTS = ROOT / "tests/data/exports"
COSTS = {"fixed_cost": 20, "holding_cost": "25%", "service_level": 0.95}

# For each sample, the file that is replaced, and its new text.
SECOND = {
    "expired_lots": (
        "stock.csv",
        """Batch stock as at 02.03.2026

Material;Charge;Verfallsdatum/MHD;Frei verwendbar
Alder rinse;;;400
Alder rinse;0001;31.12.2025;400
Birch gel;;;300
Birch gel;0002;08.03.2026;300
Cedar swabs;;;600
Cedar swabs;0003;31.01.2028;600
""",
    ),
    "stock_status": (
        "stock.csv",
        """Item Code,Description,Qty on Hand,Qty Rejected,Qty in Quarantine
Alder rinse,Mouthwash,400,400,0
Birch gel,Hand gel,300,0,300
Cedar swabs,Cotton,600,0,0
""",
    ),
    "purchase_units": (
        "open_orders.csv",
        """PO,SKU,Cases ordered,Units per case,Cases received,ETA,Line status
7,Alder rinse,20,24,5,9 Mar 2026,Part received
7,Birch gel,30,12,0,9 Mar 2026,Open
8,Cedar swabs,15,24,0,9 Mar 2026,Open
6,Cedar swabs,15,24,0,2 Feb 2026,Cancelled
""",
    ),
    "due_just_late": (
        "open_orders.csv",
        """Item No.,Outstanding Quantity,Order Date,Due Date,Revised Date
Alder rinse,500,02/16/2026,03/09/2026,03/23/2026
Birch gel,500,02/16/2026,03/23/2026,
Cedar swabs,500,02/16/2026,03/16/2026,03/24/2026
""",
    ),
    "superseded": (
        "items.csv",
        """Part Number,Standard Cost,Lead Time (weeks),Supersedes
Valve K2,10,2,Valve K1
Valve M2,10,2,Valve M1
Birch gel,10,2,
""",
    ),
    "shelf_life": (
        "items.csv",
        """Article;Prix d'achat;Délai (jours);Durée de vie
Alder rinse;2,00;7;10 jours
Birch gel;2,00;7;10 jours
Cedar swabs;2,00;7;10 jours
""",
    ),
}


def request(files):
    options = ProblemOptions(
        history=files.get("sales.csv", EXPORTS / "expired_lots/sales.csv"),
        open_orders=files.get("open_orders.csv"),
        demand_model="fit",
        **COSTS,
    )
    today = datetime.date(2026, 3, 2)
    return read_request(files["items.csv"], files["stock.csv"], options, today=today)


@pytest.mark.parametrize("sample", SECOND)
def test_a_second_file_states_the_same_plan(tmp_path, sample):
    files = {path.name: path for path in (EXPORTS / sample).iterdir()}
    name, text = SECOND[sample]
    (tmp_path / name).write_text(text, encoding="utf-8")
    first, second = request(files), request(files | {name: tmp_path / name})
    assert (second.digest, second.warnings) == (first.digest, ())
