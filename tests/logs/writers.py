"""Writes one trace in every format. A request is a Unix second, a user's number and a file's."""

import bz2
import datetime
import io
import json
import struct
import uuid
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq

AGENT = "Mozilla/5.0 (X11; Linux) Foo/1.0 (KHTML, like Gecko)"


def size(file):
    return 1000 * (file + 1)


def when(second, form="%Y-%m-%dT%H:%M:%SZ", ahead=0):
    zone = datetime.timezone(datetime.timedelta(hours=ahead))
    return datetime.datetime.fromtimestamp(second, zone).strftime(form)


def local(second):
    return when(second, "%d/%b/%Y:%H:%M:%S %z", ahead=second % 3)


def lines(line, header=""):
    def write(trace):
        return (header + "".join(f"{line(*request)}\n" for request in trace)).encode()

    return write


def objects(record):
    return lines(lambda *request: json.dumps(record(*request)))


def oracle(trace):
    return b"".join(struct.pack("<IQIq", t, 2**63 + f, size(f), -1) for t, _, f in trace)


def parquet(trace):
    times, users, files = zip(*trace, strict=True)
    table = {
        "time": pa.array(times, pa.timestamp("s")),
        "user": [bytes([255, user]) for user in users],
        "file": pa.array([uuid.UUID(int=file).bytes for file in files], pa.uuid()),
        "size": list(map(size, files)),
    }
    pq.write_table(pa.table(table), buffer := io.BytesIO())
    return buffer.getvalue()


def rotated(trace):
    """A zip archive of logs, of which the newest is empty and the oldest compressed."""
    trace = sorted(trace, key=lambda request: request[0])
    half = len(trace) // 2
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("access.log"), "\n")
        archive.writestr(zipfile.ZipInfo("access.log.1"), combined(trace[half:]))
        archive.writestr(zipfile.ZipInfo("access.log.2.bz2"), bz2.compress(combined(trace[:half])))
    return buffer.getvalue()


combined = lines(
    lambda t, u, f: f'10.0.0.{u} - - [{local(t)}] "GET /a?{f} HTTP/1.1" 200 {size(f)} "-" "{AGENT}"'
)
WRITERS = {
    "csv": lines(lambda t, u, f: f"{t},u{u},f{f},{size(f)},a;b", "time,user,file,size,agent\n"),
    "zone apart": lines(lambda t, u, f: f"{local(t)} ::{u} f{f} {size(f)}", "time ip file size\n"),
    "combined": combined,
    "virtual hosts": lines(
        lambda t, u, f: f'h{f}.org:80 2001:db8::{u} - a b [{local(t)}] "GET /" 200 {size(f)}'
    ),
    "squid": lines(
        lambda t, u, f: f"{t}.000     5 10.0.0.{u} TCP_MISS/200 {size(f)} GET http://h/{f} - X/- -"
    ),
    "iis": lines(
        lambda t, u, f: f"{when(t, '%F %T')} GET /a v={f} 10.0.0.{u} (a;b) 200 {size(f)}",
        "#Version: 1.0\n#Fields: date time cs-method cs-uri-stem cs-uri-query c-ip "
        "cs(User-Agent) sc-status sc-bytes\n",
    ),
    "cloudfront": lines(
        lambda t, u, f: when(t, "%F\t%T") + f"\t{size(f)}\t10.0.0.{u}\tGET\th{f}\t/a\t200\t-",
        "#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs-uri-query\n",
    ),
    "zeek": lines(
        lambda t, u, f: f"{t}.000000\tC{t}\t10.0.0.{u}\tGET\th\t/{f}\t{AGENT}\t{size(f)}\t200",
        "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tmethod\thost\turi\tuser_agent"
        "\tresponse_body_len\tstatus_code\n#types\ttime\n",
    ),
    "caddy": objects(
        lambda t, u, f: {
            "ts": t,
            "request": {"remote_addr": f"10.0.0.{u}:{t % 999}", "method": "GET", "uri": f"/{f}"},
            "user_id": "",
            "size": size(f),
            "status": 200,
        }
    ),
    "cloudflare": objects(
        lambda t, u, f: {
            "EdgeStartTimestamp": when(t),
            "ClientIP": f"10.0.0.{u}",
            "ClientRequestURI": f"/{f}",
            "EdgeResponseBytes": size(f),
        }
    ),
    "traefik": objects(
        lambda t, u, f: {
            "StartUTC": when(t),
            "ClientHost": f"10.0.0.{u}",
            "RequestCount": 7,
            "RequestPath": f"/{f}",
            "DownstreamContentSize": size(f),
        }
    ),
    "nginx": objects(
        lambda t, u, f: {
            "msec": f"{t}.002",
            "request_time": "0.002",
            "remote_addr": f"10.0.0.{u}",
            "request": f"GET /{f} HTTP/1.{t % 2}",
            "status": "200",
            "body_bytes_sent": str(size(f)),
        }
    ),
    "twitter": lines(lambda t, u, f: f"{t},k,{f},3,{size(f)},{u},get,0"),
    "cachelib": lines(
        lambda t, u, f: f"{t},k{f},2,GET,1,{size(f)}", "op_time,key,key_size,op,op_count,size\n"
    ),
    "msr": lines(lambda t, u, f: f"{(t + 11_644_473_600) * 10**7},web,{f},Read,0,{size(f)},9"),
    "spc": lines(lambda t, u, f: f"{f % 2},{f // 2},{size(f)},r,{t}.000000"),
    "oracleGeneral": lambda trace: oracle(sorted(trace, key=lambda request: request[0])),
    "parquet": parquet,
    "rotated": rotated,
}
WITHOUT_USERS = ("cachelib", "msr", "spc", "oracleGeneral")
