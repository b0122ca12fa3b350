"""Fields, and the forms and messages that follow from the settings."""

import re
from typing import Annotated, Literal

import pytest

from tailcap.app import bank, forms
from tailcap.app.wording import in_words, named_fields
from tailcap.core.errors import InputError
from tailcap.core.settings import Fraction, Label, Positive, Settings
from tailcap.tables.options import TableSettings
from tests.app.tapes import SMALL


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("capital.available", text, 420e6) for text in ("420 Million", "420m", "420 Mio.", "0.42bn", "4.2e8")),
        *(("capital.available", text, 1.08e9) for text in ("1,080,000,000", "1.080.000.000", "1,08 Mrd")),
        ("capital.available", "1,250.5", 1250.5),
        ("capital.available", "420.1250", 420.125),
        ("capital.hurdle", "7,5", 0.075),
        ("book.defaults.pd", "0.07 %", 0.0007),
        ("book.defaults.pd", "7 bp", 0.0007),
        ("simulation.precision", "0.5", 0.005),
        ("run.levels", "99, 99.97%", [0.99, 0.9997]),
        ("run.rollover", "False", False),
        ("book.exchange_rates", "USD = 0,92; GBP=1.175", {"USD": 0.92, "GBP": 1.175}),
        ("book.exchange_rates", "rates 2025.xlsx", "rates 2025.xlsx"),
        ("book.skip_rows", "7, 12-14", [7, 12, 13, 14]),
        ("book.where", "Land = Korea, Rep. or Japan; Desk = 4", {"Land": ["Korea, Rep.", "Japan"], "Desk": ["4"]}),
        *(("book.as_of", text, "2025-12-31") for text in ("31.12.2025", "12/31/2025", "31 Dec 2025")),
        ("dependence.asset_correlation", "Basel", "basel"),
        ("stress.pd_scale", "2; 1,5", [2, 1.5]),
        ("simulation.scenarios", "2m", 2_000_000),
        ("simulation.scenarios", " ", None),
    ],
)
def test_a_field_reads_what_people_type_and_what_it_shows(key, text, value):
    field = forms.field(key)
    assert field.read(text) == value == field.read(field.shown(value))


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("book.defaults.exposure", text) for text in ("420.000", "5%")),
        *(("capital.available", text) for text in ("1,000", "nan", "1e999", "USD 420", "m", "-1")),
        ("run.levels", "99,9"),
        ("book.skip_rows", "9-2"),
        *(("book.as_of", text) for text in ("01/02/2025", "2025", "12/2025", "31.02.2025")),
        ("simulation.scenarios", "1000.5"),
    ],
)
def test_a_field_refuses_what_could_mean_two_things(key, text):
    field = forms.field(key)
    with pytest.raises(InputError, match=f"^{re.escape(field.label)}: "):
        field.read(text)


@pytest.mark.parametrize(
    "key",
    [
        *("run.levels", "capital.hurdle", "book.defaults.pd", "book.defaults.lgd", "stress.factor_quantiles.economy"),
        *("dependence.asset_correlation", "dependence.sector_correlation"),
    ],
)
def test_errors_are_in_the_unit_of_the_field_and_a_fraction_is_queried(key):
    field = forms.field(key)
    with pytest.raises(InputError, match=r"in %: it must be .* (below|at most) 100%, and not 101\.$"):
        field.read("101")
    with pytest.raises(InputError, match=r"is 0\.999 a fraction\? Then type 99\.9\."):
        field.read("0.999")
    assert field.read("0.999%") in (0.00999, [0.00999])


def test_every_default_of_every_setting_is_read_as_it_is_shown():
    fields = [each for each in forms.project().all_fields() if each.default not in (None, [], {})]
    assert len(fields) > 50
    for field in fields:
        assert field.read(field.shown(field.default)) == field.default, field.key


def test_a_table_that_declares_no_labels_has_a_form_and_an_upload(monkeypatch):
    class Pension(TableSettings):
        """A fund."""

        funding_ratio: Fraction = 0.9
        """Assets over liabilities."""
        assets: Annotated[Positive, Label("Assets of the fund", "amount")]
        plan_type: Literal["open", "closed"] = "open"

    class Project(Settings):
        pension: Pension | None = None
        other: TableSettings | str | None = None

    monkeypatch.setattr(bank, "schema", Project.model_json_schema)
    (form,) = forms.project.__wrapped__().inner
    assert [(each.label, each.file) for each in form.fields] == [
        ("File", True),
        ("Funding ratio, in %", False),
        ("Assets of the fund", False),
        ("Plan type", False),
    ]
    assert (form.title, form.help, form.fields[1].hint) == ("Pension", "A fund.", "Assets over liabilities.")
    assert form.fields[3].choices == {"": "Open", "closed": "Closed"}


def test_a_message_names_fields_and_not_keys():
    sentence = 'book.csv, column "run.levels": set book.defaults.lgd = 0.45, or book.lookup.sheet. See run.levels.'
    lgd, sheet, levels = named_fields(sentence)
    assert (lgd.key, sheet.key) == ("book.defaults.lgd", "book.lookup[1].sheet")
    assert in_words(sentence) == (
        f'book.csv, column "run.levels": set “{lgd.name}” = 45%, or “{sheet.name}”. See “{levels.name}”.'
    )


def test_no_page_and_no_refusal_names_a_key(do):
    do("open_files", files={"book.csv": SMALL})
    texts = [do.text("assumptions", each.key) for each in forms.project().inner]
    texts += [do.text(screen) for screen in ("data", "assumptions", "deal", "stress", "sensitivity")]
    texts += [
        do("add_entry", "limits", {"limits.measure": "capital", "limits.by": "sector"}),
        do("try_stress", fields={"stress.name": "Nothing"}),
        do("try_stress", fields={"stress.where": "sector = Trade", "stress.loss_scale": "2"}),
        do.set({"market.mean": "5"}),
    ]
    assert all(texts)
    keys = {each.key for each in forms.project().all_fields()}
    keys |= {name for key in keys if "_" in (name := key.rpartition(".")[2])}
    words = re.findall(r"[\w.]*\w", re.sub(r'"[^"]*"', "", " ".join(texts)))
    assert keys & {*words} == set()


def test_a_field_for_a_file_keeps_how_that_is_read_until_it_names_another(do):
    do.upload({"a.csv": "rating,pd\nA,0.01\n", "b.csv": "rating,pd\nA,0.02\n"})
    do("open_files", files={"book.csv": "exposure,rating,lgd\n100,A,1\n"})
    do.set({"book.rating_scale": "a.csv"})
    do.set({"book.rating_scale.decimal": "."})
    do.set({"book.rating_scale": "a.csv"})
    assert do.session.draft.get("book.rating_scale") == {"path": "a.csv", "decimal": "."}
    do.set({"book.rating_scale": "b.csv"})
    assert do.session.draft.reading.totals.expected_loss == pytest.approx(2)


def test_a_field_is_not_given_to_what_reaches_beyond_the_app():
    assert forms.fields("simulation.scheduler", "book.database", "book.query", "book.rating_scale.database") == []
