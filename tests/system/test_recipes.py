"""The Dockerfile and the pod manifest, each put to the real program that reads it."""

import json
import os
import ssl
import subprocess
import unittest
import urllib.error
import urllib.request
from pathlib import Path

import harness
import servers
import test_container
from harness import BUILD, ROOT

MANIFEST = (ROOT / "packaging/kubernetes/pod.yaml").read_text()


@harness.needs_root
@harness.needs("buildah")
@unittest.skipIf(BUILD != ROOT / "build", "only the ordinary build is packaged")
class Dockerfile(harness.TestCase):
    def buildah(self, *words):
        places = ["--root", self.dir / "images", "--runroot", self.dir / "run"]
        return self.start(["buildah", *places, "--storage-driver", "vfs", *words])

    def output(self, *words):
        result = self.finish(self.buildah(*words))
        self.assert_status(result)
        return result.stdout.strip()

    def test_the_image_pages_its_command(self):
        context, root = self.new_directory(), self.dir / "base"
        test_container.Container.get_tarball(context)
        test_container.make_base(root, harness.program("fork_copy_on_write"))
        base = self.output("from", "scratch")
        self.output("copy", base, root, "/")
        self.output("config", "--env", "PATH=/bin", base)
        recipe = ["--file", ROOT / "packaging/docker/Dockerfile", "--tag", "big-job", context]
        self.output("build", "--build-arg", f"BASE={self.output('commit', '-q', base)}", *recipe)

        image = json.loads(self.output("inspect", "--type", "image", "big-job"))["OCIv1"]["config"]
        self.assertEqual(image["User"], "65532:65532")
        run = ["run", "--isolation", "chroot", "--volume", f"{self.swap_dir}:/var/tmp"]
        run += ["--env", "UPAGER_LIMIT=16M", self.output("from", "--pull=never", "big-job"), "--"]
        if (trial := self.finish(self.buildah(*run, "sh", "-c", ":"))).status != 0:
            self.skipTest(f"buildah cannot start a container here: {trial.stderr.strip()}")
        result = self.finish(self.buildah(*run, *image["Entrypoint"], "job"))
        self.assert_status(result)
        self.assertGreater(min(result.written_bytes, result.read_bytes), 32 * harness.MIB)


@harness.needs("etcd", "kube-apiserver", "openssl")
class Manifest(harness.TestCase):
    def start_api_server(self):
        clients, peers, port = (f"{number}" for number in servers.free_ports(3))
        store, peer = (f"http://127.0.0.1:{number}" for number in (clients, peers))
        self.start(
            ["etcd", f"--data-dir={self.dir}/etcd", f"--listen-peer-urls={peer}"]
            + [f"--listen-client-urls={store}", f"--advertise-client-urls={store}"]
            + [f"--initial-advertise-peer-urls={peer}", f"--initial-cluster=default={peer}"]
        )
        key, self.token = self.dir / "accounts.key", os.urandom(16).hex()
        subprocess.run(["openssl", "genrsa", "-out", key], check=True, capture_output=True)
        (self.dir / "tokens").write_text(f"{self.token},test,test,system:masters\n")
        self.start(
            ["kube-apiserver", f"--etcd-servers={store}", f"--cert-dir={self.dir}"]
            + ["--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", f"--secure-port={port}"]
            + ["--endpoint-reconciler-type=none", f"--token-auth-file={self.dir}/tokens"]
            + [f"--service-account-{use}-file={key}" for use in ("key", "signing-key")]
            + ["--service-account-issuer=test", "--disable-admission-plugins=ServiceAccount"]
        )
        self.url = f"https://127.0.0.1:{port}"
        harness.wait_until(lambda: self.request("/readyz")[0] == 200, "the API server", 60)

    def request(self, path, document=None):
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/yaml"}
        request = urllib.request.Request(self.url + path, document and document.encode(), headers)
        try:
            trust = ssl.create_default_context(cafile=Path(self.dir, "apiserver.crt"))
            handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
            with urllib.request.build_opener(*handlers).open(request, timeout=20) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError as error:
            return None, str(error)

    def test_the_restricted_level_admits_it(self):
        self.start_api_server()
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        namespace = json.dumps({"metadata": {"name": "jobs", "labels": labels}})
        self.assertEqual(self.request("/api/v1/namespaces", namespace)[0], 201)
        pods = "/api/v1/namespaces/jobs/pods?fieldValidation=Strict"
        status, reply = self.request(pods, MANIFEST.replace("drop: [ALL]", "drop: []"))
        self.assertEqual((status, "violates PodSecurity" in reply), (403, True), reply)
        status, reply = self.request(pods, MANIFEST)
        self.assertEqual(status, 201, reply)
