import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hcest.data import read_table
from hcest.data.fetch import fetch_us_data, sources
from hcest.data.fetch.litterman import litterman
from hcest.data.fetch.web import Service
from hcest.errors import InputError
from tests.data.services import BEA_KEY, FRED_KEY, bea_record, observations, running


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with running(monkeypatch) as server:
        yield server


def test_the_data_set_follows_from_the_replies(server, tmp_path):
    data, path, provenance = fetch_us_data(cache=tmp_path)
    assert (str(data.index[0]), str(data.index[-1])) == ("1964Q1", "1976Q2")
    np.testing.assert_allclose(data.consumption / data.output, 0.8)
    assert (data.hours == 38).all()
    assert [str(quarter) for quarter in data.index[data.population.isna()]] == ["1975Q4"]
    first_quarters = data.capital[data.index.quarter == 1].dropna()
    np.testing.assert_allclose(first_quarters, 2000 * 1.03 ** np.arange(-7, 5), rtol=1e-5)
    assert str(data.capital.last_valid_index()) == "1975Q1"
    assert (provenance["output_prices"], provenance["capital_prices"]) == (1970, 1970)
    assert "FRED® API but is not endorsed" in provenance["notice"]
    assert_frame_equal(read_table(path), data.rename_axis("period"))

    fred = {"series_id": "PCND", "file_type": "json", "limit": "100000", "offset": "0"}
    bea = {"method": "GetData", "DataSetName": "FixedAssets", "TableName": "FAAt702", "Year": "ALL"}
    assert server.requests[0] == ("/fred/series/observations", {**fred, "api_key": FRED_KEY})
    assert server.requests[-1] == ("/bea", {**bea, "ResultFormat": "JSON", "UserID": BEA_KEY})
    stored = "".join(file.read_text() for file in tmp_path.rglob("*.*")).lower()
    assert FRED_KEY not in stored and BEA_KEY not in stored and "userid" in stored


def test_vintages_are_cached_and_rebuilt_without_keys(server, tmp_path, monkeypatch):
    first = fetch_us_data(cache=tmp_path)
    fetch_us_data(cache=tmp_path)
    assert len(server.requests) == 13
    server.page = 40
    assert_frame_equal(fetch_us_data(cache=tmp_path, refresh=True).data, first.data)
    assert len(server.requests) == 13 + 7 * 3 + 2 * 4 + 4

    first.path.parent.rename(tmp_path / "2020-01-01")
    monkeypatch.delenv("BEA_API_KEY")
    server.requests.clear()
    older = fetch_us_data(cache=tmp_path, vintage="2020-01-01", capital_prices=1971)
    np.testing.assert_allclose(older.data.capital, 1.04 * first.data.capital, rtol=1e-5)
    with pytest.raises(InputError, match="Known: 2020-01-01"):
        fetch_us_data(cache=tmp_path, vintage="../2020-01-01")
    with pytest.raises(InputError, match="set the environment variable BEA_API_KEY"):
        fetch_us_data(cache=tmp_path)
    assert not server.requests


def test_passing_failures_are_retried_with_growing_waits(server, tmp_path):
    server.faults += [
        (500, {}, b""),
        "hang up",
        (200, {}, b"<html>"),
        (429, {"Retry-After": "30"}, b""),
    ]
    messages = []
    assert len(fetch_us_data(cache=tmp_path, report=messages.append).data) == 50
    assert server.waits == [1, 2, 4, 30]
    assert "HTTP 429; trying again in 30 s" in messages[4] and FRED_KEY not in "".join(messages)


def test_an_outage_ends_in_a_message_and_the_next_run_goes_on(server, tmp_path):
    server.faults += [None] * 5 + [(503, {}, b"")] * 7
    with pytest.raises(InputError, match=r"FRED did not deliver \(HTTP 503\)"):
        fetch_us_data(cache=tmp_path)
    assert server.waits == [1, 2, 4, 8, 16, 32]
    server.requests.clear()
    fetch_us_data(cache=tmp_path)
    assert len(server.requests) == 8


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((429, {"Retry-After": "3600"}, b""), "in 3600 seconds"),
        ((404, {}, b"<html>"), "refused the request: HTTP 404"),
        ((200, {}, b'{"count": 5, "observations": []}'), "incomplete"),
        ((200, {}, b'{"count": 1, "observations": [{"day": 1}]}'), "not laid out as expected"),
    ],
)
def test_lasting_failures_are_neither_retried_nor_cached(server, tmp_path, fault, message):
    server.faults.append(fault)
    with pytest.raises(InputError, match=message):
        fetch_us_data(cache=tmp_path)
    assert len(server.requests) == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("service", "message"), [("FRED", "not registered"), ("BEA", "No such")])
def test_a_wrong_key_is_reported_but_not_shown(tmp_path, monkeypatch, service, message):
    monkeypatch.setenv(f"{service}_API_KEY", "mistyped-secret")
    with pytest.raises(InputError, match=f"{message}.*{service}_API_KEY") as failure:
        fetch_us_data(cache=tmp_path)
    assert "secret" not in str(failure.value)


# These are the forms that BEA's own client, beaapi, tells apart in `response_to_dict`.
@pytest.mark.parametrize("in_results", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        {
            "APIErrorCode": "40",
            "APIErrorDescription": "One.",
            "ErrorDetail": {"Description": "Two."},
        },
        {"APIErrorCode": "40", "APIErrorDescription": "One.", "AdditionalDetails": "Two."},
        {"number": "1", "error": "One. Two."},
        [{"number": "1", "error": "One."}, {"number": "2", "error": "Two."}],
    ],
)
def test_each_form_of_beas_errors_reaches_the_user(server, error, in_results):
    reply = {"Results": [{"Error": error}]} if in_results else {"Error": error}
    server.faults.append((200, {}, json.dumps({"BEAAPI": reply}).encode()))
    with pytest.raises(InputError, match=r"BEA refused the request: One\. Two\. Check"):
        sources.download_bea(Service("BEA", f"{server.url}/bea", "UserID", BEA_KEY, print), "T")


def test_a_renumbered_table_is_refused(server, tmp_path):
    server.bea["FAAt701"][0]["LineDescription"] = "Defense"
    with pytest.raises(InputError, match=r"FAAt701.*Line 38 should be 'Nondefense'"):
        fetch_us_data(cache=tmp_path)


def test_real_replies_are_understood(server, shared):
    fred = Service("FRED", f"{server.url}/fred", "api_key", FRED_KEY, print)
    bea = Service("BEA", f"{server.url}/bea", "UserID", BEA_KEY, print)
    for name in ("fred_api_GDP.json", "bea_api_fixed_assets.json"):
        server.faults.append((200, {}, (shared / "files" / name).read_bytes()))
    gdp = sources.fred_series(sources.download_fred(fred, "GDP"))
    assert (len(gdp), gdp["2025Q4"]) == (104, 31442.483)
    assets = sources.bea_line(sources.download_bea(bea, "FAAt201"), 1, "Private fixed assets")
    assert assets.tolist() == pytest.approx([35557.7e9, 36693.1e9])


def test_beas_tables_give_the_reference_capital_stock(server, shared, tmp_path):
    for file in (shared / "data/bea").glob("*.csv"):
        table = pd.read_csv(file)
        server.bea[table.table_name[0]] = [
            bea_record(row.line_number, row.line_desc, row.year, row.value, 6 * ("cc" in file.name))
            for row in table.itertuples()
        ]
    macro = read_table(shared / "files/fred_qd.csv")
    for name in server.fred:
        server.fred[name] = observations(macro["PNFIx" if name == "PNFI" else "GDPC1"])
    reference = read_table(shared / "data/us_bea.csv").capital
    capital = fetch_us_data(cache=tmp_path, capital_prices=2000).data.capital[reference.index]
    np.testing.assert_allclose(capital[::4], reference[::4], rtol=1e-7)
    # Between year ends the two differ by their indicators, which are of different vintages.
    np.testing.assert_allclose(capital, reference, rtol=2e-3)


def simulated(rho, years, seed):
    rng = np.random.default_rng(seed)
    regressors = np.column_stack([np.ones(4 * years), rng.normal(size=4 * years).cumsum()])
    change = np.zeros(4 * years)
    for t, shock in enumerate(rng.normal(size=4 * years)):
        change[t] = rho * change[t - 1] + shock
    return regressors, regressors @ [5, 2] + change.cumsum()


@pytest.mark.parametrize("weights", [[0, 0, 0, 1], [1, 1, 1, 1]])
def test_litterman_minimises_the_squared_innovations(weights):
    regressors, y = simulated(0.6, 8, 0)
    to_annual = np.kron(np.eye(8), weights)
    to_innovations = (np.eye(32) - 0.6 * np.eye(32, k=-1)) @ (np.eye(32) - np.eye(32, k=-1))
    loss = to_innovations @ np.hstack([np.eye(32), -regressors])
    constraint = np.hstack([to_annual, np.zeros((8, 2))])
    lagrange = np.block([[loss.T @ loss, constraint.T], [constraint, np.zeros((8, 8))]])
    expected = np.linalg.solve(lagrange, np.r_[np.zeros(34), to_annual @ y])[:32]
    np.testing.assert_allclose(
        litterman(to_annual @ y, regressors, to_annual, 0.6).values, expected
    )


def test_litterman_finds_rho():
    regressors, y = simulated(0.8, 75, 1)
    to_annual = np.kron(np.eye(75), [0, 0, 0, 1])
    assert litterman(to_annual @ y, regressors, to_annual).rho == pytest.approx(0.8, abs=0.12)


def test_a_cache_of_another_version_is_named(tmp_path):
    path = fetch_us_data(cache=tmp_path).path.with_name("fred_GDP.json")
    path.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"fred_GDP.json.*--refresh"):
        fetch_us_data(cache=tmp_path)
