import ast
import datetime
import functools
import re
import string
import warnings

import pytest

from epimodels.support.errors import ignore_warnings_with, warn
from epimodels.translation import formatted, in_language, tr
from tools.update_translations import CATALOGUES, PACKAGES, ROOT, messages, read

each_locale = pytest.mark.parametrize("locale", CATALOGUES)


def fields(text):
    return {tuple(field) for _, *field in string.Formatter().parse(text) if field[0] is not None}


def margins(text):
    return len(text) - len(text.lstrip()), len(text) - len(text.rstrip())


@functools.cache
def calls_with_arguments():
    return [
        (f"{path.relative_to(ROOT).as_posix()}:{node.lineno}", node)
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and node.args
    ]


def calls_to(name):
    found = [
        (where, call)
        for where, call in calls_with_arguments()
        if name in (getattr(call.func, "id", None), getattr(call.func, "attr", None))
    ]
    assert found
    return found


def has_own_words(node):
    if isinstance(node, ast.JoinedStr):
        return any(map(has_own_words, node.values))
    if isinstance(node, ast.BinOp):
        return has_own_words(node.left) or has_own_words(node.right)
    return isinstance(node, ast.Constant) and bool(re.search("[A-Za-z]{2}", str(node.value)))


@each_locale
def test_the_catalogue_translates_exactly_the_messages_of_the_source(locale):
    known = read(locale)
    mend = "run tools/update_translations.py, and fill in the empty translations"
    assert set(known) == set(messages()), mend
    assert not [key for key, text in known.items() if not text], mend


@each_locale
def test_translations_invent_no_field_or_format(locale):
    assert not [text for (_, key), text in read(locale).items() if fields(text) - fields(key)]


@each_locale
def test_translations_keep_the_spaces_that_join_them(locale):
    assert not [text for (_, key), text in read(locale).items() if margins(text) != margins(key)]


def test_each_call_passes_the_fields_that_its_message_names():
    assert not [
        where
        for where, call in calls_to("tr")
        if isinstance(message := call.args[0], ast.Constant)
        and {name for name, *_ in fields(message.value)} != {each.arg for each in call.keywords}
    ]


def test_every_warning_is_translated():
    assert not [
        where
        for where, call in calls_to("warn")
        if not where.startswith("surto/studies/") and any(map(has_own_words, call.args))
    ]


def test_numbers_and_dates_are_brazilian_only_within_the_block():
    def written():
        return formatted(1234.5, ",.1f"), formatted(datetime.date(2024, 1, 31))

    with in_language("pt"):
        assert written() == ("1.234,5", "31/01/2024")
    assert written() == ("1,234.5", "2024-01-31")


@pytest.mark.parametrize(
    ("language", "kept"), [("en", "b.csv, row 3: x"), ("pt", "b.csv, linha 3: x")]
)
def test_warnings_are_ignored_by_message_in_each_language(language, kept):
    message = "{file}, row {row}: {message}"
    with in_language(language), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ignore_warnings_with(message, file="a.csv")
        for file in ("a.csv", "b.csv"):
            warn(tr(message, file=file, row=3, message="x"))
    assert [str(each.message) for each in caught] == [kept]
