"""Lines in the shapes that servers, CDNs and log shippers write, with the fields of `requests`."""

import json
import random

from tests.logs.writers import AGENT, local, when

START = 1_710_419_400


def requests(count=120):
    """Each part of a URL tells files apart, and some requests are no fetch."""
    rng = random.Random(5)
    made = []
    for n in range(count):
        second = START + 2 * n
        site, page, version = (rng.randrange(2) for _ in range(3))
        user = rng.randrange(7)
        address = f"203.0.113.{user}" if user else "2001:db8::7"
        port = rng.randrange(32768, 60000)
        query = "v=2" * version
        url = f"/a/{page}.js" + "?v=2" * version
        method = rng.choice(["GET"] * 8 + ["POST"])
        made.append(
            {
                "n": n,
                "unix": second,
                "clf": local(second),
                "iso": when(second),
                "day": when(second, "%F"),
                "clock": when(second, "%T"),
                "syslog": when(second, "%b %d %T"),
                "haproxy": when(second, "%d/%b/%Y:%T.000"),
                "gin": when(second, "%Y/%m/%d - %T"),
                "ctime": when(second, "%a %b %d %T %Y"),
                "ip": address,
                "port": port,
                "peer": f"{address}:{port}" if user else f"[{address}]:{port}",
                "host": f"{('www', 'img')[site]}.example.org",
                "path": f"/a/{page}.js",
                "query": query,
                "query_or_dash": query or "-",
                "url": url,
                "method": method,
                "line": f"{method} {url} HTTP/1.{n % 2}",
                "status": rng.choice([200] * 8 + [404]),
                "size": 1000 + 500 * page + 70 * version,
                "took": f"0.{rng.randrange(1000):03}",
                "ms": rng.randrange(900),
                "id": f"{rng.getrandbits(64):016x}",
                "agent": AGENT,
                "referer": rng.choice(["-", "https://other.example.net/"]),
            }
        )
    return made


def text(template, header=""):
    return lambda made: header + "".join(template.format(**each) + "\n" for each in made)


def objects(**fields):
    """Two underscores in a name nest it."""

    def record(request):
        top = {}
        for name, template in fields.items():
            *parents, last = name.split("__")
            inner = top
            for parent in parents:
                inner = inner.setdefault(parent, {})
            inner[last] = template.format(**request)
        return json.dumps(top)

    return lambda made: "".join(record(each) + "\n" for each in made)


def wrapped(write, wrap):
    """Each line within what a container's runtime or a shipper puts round it."""
    return lambda made: "".join(wrap(write([each]).rstrip("\n"), each) + "\n" for each in made)


COMMON = '{ip} - - [{clf}] "{line}" {status} {size}'
COMBINED = COMMON + ' "{referer}" "{agent}"'
AFTER_CLIENT = COMBINED.removeprefix("{ip} - - ")
NGINX_JSON = objects(
    time_iso8601="{iso}",
    remote_addr="{ip}",
    request="{line}",
    status="{status}",
    body_bytes_sent="{size}",
    request_time="{took}",
)

SHAPES = {
    "vhost_combined": text("{host}:443 " + COMBINED),
    "vhost as an address": text("10.0.0.5:80 " + COMBINED),
    "nginx main": text(COMBINED + ' "-"'),
    "a login with dots": text("{ip} - jo.doe{port} " + AFTER_CLIENT),
    "host after the agent": text(COMBINED + ' "{host}" {took}'),
    "host as a label": text(COMBINED + " rt={took} host={host}"),
    "host after the time": text('{ip} - - [{clf}] {host} "{line}" {status} {size}'),
    "quoted host after the time": text('{ip} - - [{clf}] "{host}" "{line}" {status} {size}'),
    "host for the identity": text("{ip} {host} - " + AFTER_CLIENT),
    "proxy, then client": text("10.0.0.1 {ip} - - " + AFTER_CLIENT),
    "client, then proxy": text("{ip} (10.0.0.1) - - " + AFTER_CLIENT),
    "status first": text('{ip} - - [{clf}] {status} "{line}" {size} "{referer}" "{agent}"'),
    "quoted status": text('{ip} - - [{clf}] {line} "{status}" {size} "{referer}" "{agent}"'),
    "time in ISO": text(COMBINED.replace("{clf}", "{iso}")),
    "ingress-nginx": text(
        COMBINED + " 431 {took} [default-web-80] [] 10.1.0.4:80 {size} {took} {status} {id}"
    ),
    "Traefik": text(COMBINED + ' {n} "web@docker" "http://172.18.0.3:80" {ms}ms'),
    "Varnish": text(COMBINED.replace("{line}", "{method} http://{host}{url} HTTP/1.1")),
    "Python's http.server": text('{ip} - - [{day} {clock}] "{line}" {status} -'),
    "duration before the size": text('{ip} - - [{clf}] "{line}" {status} {took} {size}'),
    "request's length before the size": text(
        '{ip} - - [{clf}] "{line}" {status} {ms} {size} "{referer}" "{agent}"'
    ),
    "Alibaba CDN": text(
        '[{clf}] {ip} - {ms} "{referer}" "{method} https://{host}{url}" {status} 191 {size} '
        'HIT "{agent}" "text/html"'
    ),
    "behind syslog": text("{syslog} web1 nginx: " + COMBINED),
    "behind Fastly's syslog": text("<134>{iso} cache-fra1 logs[{port}]: " + COMBINED),
    "behind RFC 5424": text("<134>1 {iso} web{port}.example.com nginx 17 - - " + COMBINED),
    "behind Compose": text("web-1  | " + COMBINED),
    "behind containerd": text("{iso} stdout F " + COMBINED),
    "behind a time": text("{iso} " + COMBINED),
    "behind grep": text("access.log.1:" + COMBINED),
    "within Docker's JSON": wrapped(
        text(COMBINED),
        lambda line, r: json.dumps({"log": line + "\n", "stream": "stdout", "time": r["iso"]}),
    ),
    "within Filebeat's JSON": wrapped(
        text(COMBINED),
        lambda line, r: json.dumps(
            {"@timestamp": r["iso"], "path": "/var/log/x.log", "host": "web1", "message": line}
        ),
    ),
    "JSON within Docker's JSON": wrapped(
        NGINX_JSON,
        lambda line, r: json.dumps({"log": line + "\n", "stream": "stdout", "time": r["iso"]}),
    ),
    "JSON behind containerd": wrapped(NGINX_JSON, lambda line, r: f"{r['iso']} stdout F {line}"),
    "Squid behind syslog": text(
        "{syslog} gw squid[9]: {unix}.000 {ms} {ip} TCP_MISS/{status} {size} {method} "
        "http://{host}{url} - HIER_DIRECT/10.0.0.1 text/html"
    ),
    "HAProxy": text(
        "{syslog} lb haproxy[7]: {ip}:{port} [{haproxy}] web~ app/s1 0/0/1/{ms}/{ms} {status} "
        '{size} - - ---- 1/1/0/0/0 0/0 "{line}"'
    ),
    "HAProxy with captures": text(
        "{ip}:{port} [{haproxy}] web~ app/s1 0/0/1/{ms}/{ms} {status} "
        '{size} - - ---- 1/1/0/0/0 0/0 {{{host}|{agent}}} "{line}"'
    ),
    "application load balancer": text(
        "h2 {iso} app/lb/50dc {ip}:{port} 10.0.0.1:80 0.000 {took} 0.000 {status} {status} 34 "
        '{size} "{method} https://{host}:443{url} HTTP/2.0" "{agent}" - - arn:aws:x "Root={id}"'
    ),
    "Envoy": text(
        '[{iso}] "{line}" {status} - 0 {size} {ms} {ms} "{ip},10.0.0.1" "{agent}" "{id}" '
        '"{host}" "10.0.0.2:80"'
    ),
    "Istio": text(
        '[{iso}] "{line}" {status} - via_upstream - "-" 0 {size} {ms} {ms} "-" "{agent}" "{id}" '
        '"{host}" "10.0.0.2:80" inbound|80|| 127.0.0.6:5 10.0.0.2:80 {peer} - default'
    ),
    "S3": text(
        "79a5 {host} [{clf}] {ip} - {id} REST.{method}.OBJECT {url} "
        '"{method} {path}?sig={id} HTTP/1.1" {status} - {size} {size} {ms} 9 "-" "{agent}" -'
    ),
    "LTSV": text(
        "time:[{clf}]\thost:{ip}\tforwardedfor:-\treq:{line}\tstatus:{status}\tsize:{size}"
        "\tua:{agent}\treqtime:{took}\tvhost:{host}"
    ),
    "Heroku": text(
        '{iso} heroku[router]: at=info method={method} path="{url}" host={host} request_id={id} '
        'fwd="{ip}" dyno=web.1 connect=0ms service={ms}ms status={status} bytes={size}'
    ),
    "logfmt": text(
        'ts={iso} level=info msg="done status=500" remote_addr={peer} method={method} '
        'uri="{url}" status={status} bytes={size}'
    ),
    "nginx JSON": NGINX_JSON,
    "nginx JSON in parts": objects(
        timestamp="{iso}",
        remote_addr="{ip}",
        remote_user="",
        host="web{port}",
        http_host="{host}",
        uri="{path}",
        args="{query}",
        request_method="{method}",
        status="{status}",
        bytes_sent="{size}",
    ),
    "nginx JSON with a rewritten uri": objects(
        time_local="{clf}",
        remote_addr="{ip}",
        uri="/index.php",
        request="{line}",
        status="{status}",
        body_bytes_sent="{size}",
    ),
    "Apache JSON": objects(
        time="{iso}",
        remoteIP="{ip}",
        host="{host}",
        request="{path}",
        query="?{query}",
        method="{method}",
        status="{status}",
    ),
    "Fluent Bit": objects(
        date="{unix}.0",
        remote="{ip}",
        host="-",
        user="-",
        method="{method}",
        path="{url}",
        code="{status}",
        size="{size}",
    ),
    "Fluentd": objects(
        time="{iso}",
        host="{ip}",
        user="-",
        method="{method}",
        path="{url}",
        code="{status}",
        size="{size}",
    ),
    "Fastly": objects(
        timestamp="{iso}",
        client_ip="{ip}",
        host="{host}",
        url="{url}",
        request_method="{method}",
        response_state="HIT",
        response_status="{status}",
        response_body_size="{size}",
    ),
    "Envoy JSON": objects(
        start_time="{iso}",
        method="{method}",
        path="{url}",
        authority="{host}",
        response_code="{status}",
        bytes_received="0",
        bytes_sent="{size}",
        downstream_remote_address="{peer}",
        request_id="{id}",
    ),
    "Echo": objects(
        time="{iso}",
        id="{id}",
        remote_ip="{ip}",
        host="{host}",
        method="{method}",
        uri="{url}",
        status="{status}",
        bytes_in="0",
        bytes_out="{size}",
    ),
    "pino": objects(
        time="{unix}000",
        hostname="web1",
        req__id="{n}",
        req__method="{method}",
        req__url="{url}",
        req__headers__host="{host}",
        req__remoteAddress="{ip}",
        res__statusCode="{status}",
    ),
    "Kong": objects(
        started_at="{unix}000",
        client_ip="{ip}",
        request__method="{method}",
        request__uri="{url}",
        request__url="https://{host}:443{url}",
        request__size="{ms}",
        response__status="{status}",
        response__size="{size}",
    ),
    "Google Cloud": objects(
        insertId="{id}",
        timestamp="{iso}",
        httpRequest__requestMethod="{method}",
        httpRequest__requestUrl="https://{host}{url}",
        httpRequest__remoteIp="{ip}",
        httpRequest__status="{status}",
        httpRequest__responseSize="{size}",
    ),
    "Azure Front Door": objects(
        time="{iso}",
        properties__httpMethod="{method}",
        properties__requestUri="https://{host}:443{url}",
        properties__clientIp="{ip}",
        properties__httpStatusCode="{status}",
        properties__responseBytes="{size}",
    ),
    "Akamai": lambda made: objects(
        reqTimeSec="{unix}.000",
        cliIP="{ip}",
        reqHost="{host}",
        reqPath="{path}",
        queryStr="{query_or_dash}",
        reqMethod="{method}",
        statusCode="{status}",
        objSize="{size}",
    )(made).replace('"/a/', '"a/'),
    "Elastic": objects(
        **{"@timestamp": "{iso}"},
        host__name="web1",
        source__ip="{ip}",
        url__domain="{host}",
        url__original="{url}",
        http__request__method="{method}",
        http__response__status_code="{status}",
        http__response__body__bytes="{size}",
    ),
    "CloudFront JSON": objects(
        **{
            "date": "{day}",
            "time": "{clock}",
            "c-ip": "{ip}",
            "cs-method": "{method}",
            "cs(Host)": "d1.cloudfront.net",
            "x-host-header": "{host}",
            "cs-uri-stem": "{path}",
            "cs-uri-query": "{query_or_dash}",
            "sc-status": "{status}",
            "sc-bytes": "{size}",
        }
    ),
    "Athena's CloudFront": text(
        "{day},{clock},FRA2,{size},{ip},{method},{host},{path},{status},{query_or_dash},{id}",
        "date,time,location,bytes,request_ip,method,host,uri,status,query_string,request_id\n",
    ),
    "Athena's load balancer": text(
        "{iso},{ip},{port},{status},34,{size},{method},https://{host}:443{url}",
        "time,client_ip,client_port,elb_status_code,received_bytes,sent_bytes,request_verb,"
        "request_url\n",
    ),
    "Cloud Storage": text(
        '"{unix}000000","{ip}","{method}","{url}","{status}","0","{size}","{host}"',
        '"time_micros","c_ip","cs_method","cs_uri","sc_status","cs_bytes","sc_bytes","cs_host"\n',
    ),
    "Tomcat's extended": text(
        '{day} {clock} {ip} {method} {url} {status} {size} "{agent}"',
        "#Fields: date time c-ip cs-method cs-uri sc-status bytes cs(User-Agent)\n#Version: 2.0\n",
    ),
    "a date apart from its time": text(
        "{day},{ip},{clock},{line},{status},{size}", "date,ip,time,request,status,size\n"
    ),
    "a request line as the URL": text("{ip},[{clf}],{line},{status}", "IP,Time,URL,Status\n"),
    "a duration called time": text(
        "{iso},{took},{ip},{method},{url},{status}", "date,time,ip,method,url,status\n"
    ),
    "a blank login": text(
        "{iso},-,{ip},{method},{url},{status}", "time,user,ip,method,url,status\n"
    ),
    "a cache's status": text(
        "{iso},{ip},{method},{url},HIT,{status}", "time,ip,method,url,status,status_code\n"
    ),
    "a request's id": text(
        "{n},{iso},{ip},{line},{status},{size}", "id,time,ip,request,status,size\n"
    ),
}
GUESSED = {
    "nginx with bars": text("{iso}|{ip}|{line}|{status}|{size}|{referer}|{agent}|{took}"),
    "bunny.net": text(
        "HIT|{status}|{unix}000|{size}|390|{ip}|{referer}|https://{host}{url}|WA|{agent}|{id}|DE"
    ),
    "duration before the status": text('{ip} - - [{clf}] "{line}" {took} {status} {size}'),
}
"""These are separated text with no header, whose columns `init` guesses."""
