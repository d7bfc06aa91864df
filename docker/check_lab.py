"""Run in the image by check.sh: JupyterLab serves the tutorial with its token, and not without."""

import http.client
import subprocess
import time


def status(query):
    connection = http.client.HTTPConnection("127.0.0.1", 8888, timeout=5)
    try:
        connection.request("GET", f"/api/contents/tutorial.ipynb{query}")
        return connection.getresponse().status
    except OSError:
        return None


with subprocess.Popen(["hmm-lab"], stdin=subprocess.DEVNULL) as server:
    try:
        for _ in range(120):
            if status("") is not None:
                break
            time.sleep(0.5)
        assert (status(""), status("?token=check")) == (403, 200)
    finally:
        server.terminate()
