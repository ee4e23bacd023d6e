"""Stores on an S3 server that the test starts on loopback."""

import socket
from contextlib import closing

import pytest
import xarray as xr

from tests.clusters import Site, wait_until

pytestmark = pytest.mark.slow
SECRET = "made/up+secret+key"
SCAN = "scan --replicates 1000 --variables mean_pairs --backend cpu --vary productivity=0:2:"
# The small scan is laid out in shards, as a large one is.
IN_SHARDS = """
import sys, gpu_engine.cli.main as cli, gpu_engine.engine.scan.chunks as chunks
chunks.MOST_FILES = 24
sys.exit(cli.main())
"""


def test_a_scan_to_s3_killed_and_resumed_equals_the_scan_to_disk(tmp_path, monkeypatch):
    pytest.importorskip("moto")
    s3fs = pytest.importorskip("s3fs")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "MADEUPKEYID",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)

    def scan(more):
        return site.start("-c", IN_SHARDS, *f"{SCAN}{more}".split())

    def says(process, status=0):
        assert process.wait(180) == status and "Traceback" not in process.said(), process.said()
        return process.said()

    with closing(Site(tmp_path)) as site:
        server = site.start("-m", "moto.server", "-H", "127.0.0.1", "-p", port)
        site.add_worker()
        wait_until(lambda: "Running on" in server.said())
        endpoint = {"endpoint_url": f"http://127.0.0.1:{port}"}
        files = s3fs.S3FileSystem(**endpoint, use_listings_cache=False, skip_instance_cache=True)
        files.mkdir("birds")
        url = "s3://birds/scan.zarr"

        killed = scan(f"65 --out {url} --scheduler {site.address}")
        wait_until(lambda: len(files.find("birds/scan.zarr/finished")) > 1)
        killed.kill(), killed.wait()
        status = says(site.colony(f"status {url}"))
        assert "stale lock" in status and "Finished: 65" not in status
        assert " of 65 points." in says(scan(f"65 --out {url}"))
        says(scan("65 --out disk.zarr"))
        on_s3 = xr.open_zarr(url, chunks=None, storage_options=endpoint)
        xr.testing.assert_identical(on_s3.load(), xr.open_zarr(tmp_path / "disk.zarr").load())

        assert "has 65 of 129" in says(scan(f"129 --out {url} --extend --scheduler {site.address}"))
        extended = xr.open_zarr(url, chunks=None, storage_options=endpoint).load()
        xr.testing.assert_identical(extended.isel(productivity=slice(None, None, 2)), on_s3)
        assert "bucket" in says(scan("65 --out s3://absent/scan.zarr"), 1)
        shown = [log.read_bytes() for log in tmp_path.glob("*.log")]
        for content in shown + [files.cat(key) for key in files.find("birds")]:
            assert SECRET.encode() not in content and b"MADEUPKEYID" not in content
