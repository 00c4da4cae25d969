"""A TAP service on loopback: asynchronous jobs over SQLite, with the tables of one of Rubin's published schemas."""

import io
import math
import re
import sqlite3
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
from astropy.io import votable
from astropy.table import Table

TABLES = ("Object", "DiaObject", "ForcedSource", "ForcedSourceOnDiaObject", "Visit")
JOB = """<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" xmlns:xlink="http://www.w3.org/1999/xlink" version="1.1">
<uws:jobId>{number}</uws:jobId><uws:phase>{phase}</uws:phase>
<uws:results><uws:result id="result" xlink:href="{results}/async/{number}/results/result"/></uws:results>
<uws:errorSummary type="fatal"><uws:message>{error}</uws:message></uws:errorSummary></uws:job>"""


def _inside(ra, dec, centre_ra, centre_dec, radius):
    ra, dec, centre_ra, centre_dec = map(math.radians, (ra, dec, centre_ra, centre_dec))
    cosine = math.sin(dec) * math.sin(centre_dec) + math.cos(dec) * math.cos(centre_dec) * math.cos(ra - centre_ra)
    return math.degrees(math.acos(min(cosine, 1))) <= radius


class TapServer(ThreadingHTTPServer):
    """`faults` are met in turn by the requests for results: an HTTP status, or "cut" for half a reply.

    `job_errors` are the messages with which the next jobs fail.
    """

    def __init__(self, release, columns, rows):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = self.results_url = f"http://127.0.0.1:{self.server_port}/tap"
        self.row_limit, self.faults, self.token = 10**6, [], None
        self.jobs, self.queries, self.authorizations, self.job_errors = {}, [], [], []
        self.database = sqlite3.connect(":memory:", check_same_thread=False)
        self.database.create_function("inside", 5, _inside)
        self.database.execute(f"ATTACH ':memory:' AS {release}")
        for table in TABLES:
            self.database.execute(f"CREATE TABLE {release}.{table} ({', '.join(map(repr, columns[table]))})")
            names, marks = ", ".join(rows[table]), ", ".join("?" * rows[table].shape[1])
            insert = f"INSERT INTO {release}.{table} ({names}) VALUES ({marks})"
            self.database.executemany(insert, rows[table].astype(object).itertuples(index=False))
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, query, max_rows):
        sql = re.sub(r"CONTAINS\(POINT\('ICRS', (.*?)\), CIRCLE\('ICRS', (.*?)\)\)", r"inside(\1, \2)", query)
        frame, limit = pd.read_sql(sql, self.database), min(max_rows, self.row_limit)
        table = Table()
        for name, column in frame.sample(frac=1, random_state=0)[:limit].items():
            kind = bool if "flag" in name.lower() else np.int64 if name.endswith(("Id", "visit")) else float
            table[name] = (
                np.array(column, dtype="U1") if name == "band" else np.ma.masked_invalid(column.to_numpy(kind))
            )
        written = io.BytesIO()
        votable.from_table(table).to_xml(written, tabledata_format="binary2")
        text = written.getvalue().replace(b"<TABLE", b'<INFO name="QUERY_STATUS" value="OK"/><TABLE', 1)
        overflow = b'<INFO name="QUERY_STATUS" value="OVERFLOW"/>' * (len(frame) > limit)
        return text.replace(b"</TABLE>", b"</TABLE>" + overflow)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def handle_any(self):
        server, path = self.server, urlsplit(self.path).path.split("/")[2:]
        form = parse_qs(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
        server.authorizations.append(self.headers.get("Authorization"))
        if server.token and self.headers.get("Authorization") != f"Bearer {server.token}":
            return self.reply(401)
        if path[0] != "async":
            return self.reply(404)
        if len(path) == 1:
            number = str(len(server.queries))
            server.queries.append(form["QUERY"][0])
            server.jobs[number] = {"phase": "PENDING", "error": "", "query": (form["QUERY"][0], int(form["MAXREC"][0]))}
            return self.reply(303, Location=f"{server.url}/async/{number}")
        job = server.jobs[path[1]]
        if self.command == "DELETE":
            del server.jobs[path[1]]
            return self.reply(303, Location=f"{server.url}/async")
        if path[-1] == "phase" and server.job_errors:
            job.update(phase="ERROR", error=server.job_errors.pop(0))
            return self.reply(303, Location=f"{server.url}/async/{path[1]}")
        if path[-1] == "phase":
            try:
                job.update(phase="COMPLETED", result=server.answer(*job["query"]))
            except pd.errors.DatabaseError as error:
                job.update(phase="ERROR", error=escape(str(error.__cause__)))
            return self.reply(303, Location=f"{server.url}/async/{path[1]}")
        if path[-1] != "result":
            return self.reply(200, JOB.format(number=path[1], results=server.results_url, **job).encode())
        fault = server.faults.pop(0) if server.faults else None
        if fault == "cut":
            return self.reply(200, job["result"][: len(job["result"]) * 9 // 10])
        return self.reply(fault) if fault else self.reply(200, job["result"])

    do_GET = do_POST = do_DELETE = handle_any
