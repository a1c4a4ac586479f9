"""Answers for a `Server`, in the forms that FRED, Eurostat and the ECB give them."""

import json
from datetime import date, timedelta
from urllib.parse import parse_qsl, urlsplit

from servers import answer

KEY = "0a1b2c3d" * 4
TODAY = "2026-03-02"


def fred(series, most=100_000):
    """`fred/series/observations`. Each series has rows of a date, a value and perhaps a vintage."""

    def respond(handler):
        asked = dict(parse_qsl(urlsplit(handler.path).query))
        if asked["api_key"] != KEY:
            why = "Bad Request.  The value for variable api_key is not registered."
            body = {"error_code": 400, "error_message": why}
            return answer(json.dumps(body), 400, content_type="application/json")(handler)
        rows = series[asked["series_id"]]
        offset, limit = int(asked.get("offset", 0)), min(int(asked.get("limit", most)), most)
        body = {"realtime_start": TODAY, "realtime_end": TODAY, "units": "lin", "output_type": 1}
        body |= {"file_type": "json", "order_by": "observation_date", "sort_order": "asc"}
        body |= {"count": len(rows), "offset": offset, "limit": limit}
        body["observations"] = [
            {"realtime_start": (*vintage, TODAY)[0], "realtime_end": TODAY}
            | {"date": day, "value": str(value)}
            for day, value, *vintage in rows[offset : offset + limit]
        ]
        text = json.dumps(body)
        tag = f'"{hash(text)}"'
        if handler.headers["if-none-match"] == tag:
            return answer(status=304)(handler)
        return answer(text, content_type="application/json; charset=UTF-8", etag=tag)(handler)

    return respond


def alfred(vintages, refusal=None):
    """The same route for one series, from its whole vintages: by day, each date's value.

    Asked for a span of real time, it gives a row for as long as each value stood, or `refusal`.
    """

    def respond(handler):
        asked = dict(parse_qsl(urlsplit(handler.path).query))
        if asked["api_key"] != KEY or (refusal and "realtime_start" in asked):
            why = refusal or f"Bad Request.  The key {asked['api_key']} is not registered."
            return answer(json.dumps({"error_code": 400, "error_message": why}), 400)(handler)
        spans = vintages if "realtime_start" in asked else {TODAY: vintages[max(vintages)]}
        rows, standing = [], {}
        for day, values in sorted(spans.items()):
            for period in [x for x, row in standing.items() if row["value"] != str(values.get(x))]:
                standing.pop(period)["realtime_end"] = str(date.fromisoformat(day) - timedelta(1))
            for period in values.keys() - standing.keys():
                row = {"realtime_start": day, "realtime_end": asked.get("realtime_end", TODAY)}
                standing[period] = row | {"date": period, "value": str(values[period])}
                rows.append(standing[period])
        rows.sort(key=lambda row: row["date"])
        offset = int(asked.get("offset", 0))
        body = {"count": len(rows), "offset": offset, "observations": rows[offset : offset + 4]}
        return answer(json.dumps(body), content_type="application/json")(handler)

    return respond


def ecb(*rows):
    """`format=csvdata&includeHistory=true`. A row is its columns from `TIME_PERIOD` on."""
    lines = ["KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,ACTION,VALID_FROM,VALID_TO"]
    lines += [f"MNA.Q.I9,Q,I9,{row}" for row in rows]
    return answer("\r\n".join(lines) + "\r\n", content_type="text/csv")


def eurostat(values):
    """SDMX-CSV of the one country, among the keys of `values`, that the request names."""

    def respond(handler):
        [geo] = [each for each in values if each in handler.path]
        rows = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\r\n"
        rows += f"ESTAT:UNE_RT_M(1.0),02/03/26 11:00:00,M,PC_ACT,{geo},2026-01,{values[geo]},p\r\n"
        answer(rows, content_type="application/vnd.sdmx.data+csv;version=1.0.0")(handler)

    return respond
