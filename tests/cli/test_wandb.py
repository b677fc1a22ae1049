"""The real commands against a stand-in for wandb's server, on loopback."""

import gzip
import http.server
import json
import socket
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from pytest import approx

from commands import ROOT, finish, read_csv, run, start, summaries, wandb_records

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("empty_folder")]
KEY = "0123456789abcdef" * 2 + "01234567"
SMALL = ("evaluate", "algo=greedy", "env.T=20", "hydra.run.dir=out")


class Handler(http.server.BaseHTTPRequestHandler):
    """It keeps each request, and answers as its server's `behaviour` says."""

    def do_POST(self):
        query = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            query = gzip.decompress(query)
        self.server.received.append((self.path, query))
        behaviour = self.server.behaviour
        starting = self.path == "/graphql" and b"createRunFiles" not in query
        if behaviour == "hangs" or (behaviour == "hangs later" and not starting):
            self.server.released.wait(300)
        elif behaviour == "rejects":
            self.answer(401, {"errors": [{"message": "user is not logged in"}]})
        else:
            self.answer(200, {"data": self.data(query)})

    def data(self, query):
        data = {"viewer": {"id": "1", "entity": "me", "username": "me"}}
        if b"upsertBucket" in query:
            project = {"name": "aoitorch", "entity": {"name": "me"}}
            bucket = {"id": "1", "name": "run", "displayName": "run", "project": project}
            data["upsertBucket"] = {"bucket": bucket}
        if b"createRunFiles" in query and self.server.behaviour == "works":
            names = json.loads(query)["variables"]["files"]
            upload = f"http://127.0.0.1:{self.server.server_port}/upload"
            files = [{"name": name, "uploadUrl": upload} for name in names]
            data["createRunFiles"] = {"runID": "1", "uploadHeaders": [], "files": files}
        return data

    def answer(self, status, content):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_PUT = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def stand_in(behaviour):
    """The address of a wandb server on loopback, and the list of what it receives."""
    if behaviour == "down":
        with socket.socket() as closed:  # bound, so that the port is ours, but not listening
            closed.bind(("127.0.0.1", 0))
            yield f"http://127.0.0.1:{closed.getsockname()[1]}", []
        return
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.behaviour, server.received, server.released = behaviour, [], threading.Event()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", server.received
        finally:
            server.released.set()
            server.shutdown()


def wandb(*arguments, **options):
    done = run(*arguments, program=("-m", "wandb"), **options)
    assert done.returncode == 0, done.stderr


def test_after_wandb_login_the_curve_reaches_the_server():
    with stand_in("works") as (address, received):
        wandb("login", "--host", address, KEY)
        done = run("algo=wit_borl", "env.N=3", "env.T=60", program=[ROOT / "evaluate.py"])
    assert (done.returncode, done.stderr) == (0, "")
    assert f"wandb           {address}/me/aoitorch/runs/" in done.stdout
    streamed = [json.loads(body) for path, body in received if path.endswith("/file_stream")]
    chunks = [each.get("files", {}).get("wandb-history.jsonl") for each in streamed]
    rows = [json.loads(line) for chunk in chunks if chunk for line in chunk["content"]]
    curve = read_csv(next(Path().rglob("curve.csv")))
    assert len(curve) == 60
    assert {row["slot"]: row["cumulative_aoi"] for row in rows} == approx(
        {int(row["slot"]): float(row["mean"]) for row in curve}
    )
    assert (streamed[-1]["complete"], streamed[-1]["exitcode"]) == (True, 0)


@pytest.mark.parametrize(("choice", "runs"), [("offline", 1), ("disabled", 0)])
def test_a_user_who_opted_out_uploads_nothing_unless_asking_to(choice, runs):
    with stand_in("works") as (address, received):
        account = {"WANDB_BASE_URL": address, "WANDB_API_KEY": KEY}
        wandb(choice, env=account)
        done = run(*SMALL, env=account)
        assert (done.returncode, done.stderr, received) == (0, "", [])
        assert len(list(Path("out").rglob("*.wandb"))) == runs
        assert run(*SMALL, "wandb.mode=online", env=account).stderr == ""
        assert any(path.endswith("/file_stream") for path, _ in received)


def test_wandbs_own_variables_count():
    Path("logs").mkdir()
    variables = {"NAME": "first try", "JOB_TYPE": "pilot", "DIR": "logs", "MODE": "online"}
    with stand_in("down") as (address, _):
        variables["BASE_URL"] = address
        done = run(*SMALL, env={f"WANDB_{key}": value for key, value in variables.items()})
    assert "wandb has no key" in done.stderr
    (record,) = (each["run"] for each in wandb_records("logs") if each["type"] == "run")
    assert (record["display_name"], record["job_type"]) == ("first try", "pilot")


@pytest.mark.parametrize("behaviour", ["down", "rejects", "hangs", "hangs later", "garbles later"])
def test_a_bad_wandb_server_costs_no_result(behaviour):
    with stand_in(behaviour) as (address, _):
        account = {"WANDB_BASE_URL": address, "WANDB_API_KEY": KEY}
        done = finish(start("evaluate", "env.T=20", "wandb.timeout=2", env=account), timeout=90)
    assert done.returncode == 0, done.stderr
    assert (
        f"warning: wandb could not {'finish' if 'later' in behaviour else 'start'}" in done.stderr
    )
    assert "Traceback" not in done.stderr
    assert "wandb sync" in done.stdout
    assert len(summaries()) == 1
    written = [file.read_bytes() for file in Path().rglob("*") if file.is_file()]
    assert not any(KEY.encode() in content for content in written)
    assert KEY not in done.stdout + done.stderr


def test_a_parameter_of_wandb_agent_hides_no_group_of_settings():
    chosen = {"algo": "max_weight", "env": "drift", "algo.V": 3}
    Path("agent.yaml").write_text(json.dumps({k: {"value": v} for k, v in chosen.items()}))
    overrides = [f"--{key}={value}" for key, value in chosen.items()]
    agent = {"WANDB_SWEEP_ID": "abc", "WANDB_SWEEP_PARAM_PATH": "agent.yaml"}
    done = run("evaluate", *overrides, "env.T=20", "wandb.mode=offline", env=agent)
    assert done.returncode == 0, done.stderr
    logged = {}
    for record in wandb_records("outputs"):
        logged |= record.get("run", record).get("config", {}).get("update", {})
    assert chosen.items() <= logged.items()
    config = summaries()[0]["config"]
    assert (logged["algo_settings"], logged["env_settings"]) == (config["algo"], config["env"])


def test_logging_outlives_a_private_setting_that_wandb_drops():
    code = """
import wandb
from aoitorch.cli.main import main
del wandb.Settings.model_fields["x_disable_meta"]
wandb.Settings.model_rebuild(force=True)
main()
"""
    done = run(*SMALL, "wandb.mode=offline", program=("-c", code))
    assert (done.returncode, done.stderr) == (0, "")
    assert "cumulative_aoi" in json.dumps(wandb_records("out"))
    assert not list(Path("out").rglob("requirements.txt"))  # the other settings still count
