"""Unmodified software gives its native output with at least twice its limit in use."""

import hashlib
import random
import socket

import harness
import inputs
import paging
from harness import MIB, PYTHON, needs

PYTHON_FORK = """
import hashlib, os
strings = [hashlib.sha512(b"%d" % i).hexdigest() for i in range(400_000)]
def digest():
    total = hashlib.sha256()
    for string in strings:
        total.update(string.encode())
    return total.hexdigest()
if os.fork() == 0:
    strings[::1000] = ["changed"] * 400
    print("child", digest(), flush=True)
    os._exit(0)
print("parent", os.wait()[1], digest())
"""

PERL = """
use Digest::SHA qw(sha512 sha256_hex);
my @rows = map { my $i = $_; [$i, join "", map { sha512("$i $_") } 1 .. 4] } 1 .. 160000;
my $digest = "";
$digest = sha256_hex($digest . $_->[0] . $_->[1]) for reverse @rows;
print "$digest\\n";
"""

NODE = """
const crypto = require("crypto");
const noise = crypto.createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
const rows = Array.from({ length: 8000 }, (_, id) => ({
  id,
  bytes: noise.update(Buffer.alloc(8192)),
  text: noise.update(Buffer.alloc(4096)).toString("base64"),
}));
const hash = crypto.createHash("sha256");
for (const row of rows) hash.update(row.bytes).update(row.text + row.id);
console.log(hash.digest("hex"));
"""

JAVA = """
import java.util.*;
public class Rows {
    public static void main(String[] arguments) {
        SplittableRandom random = new SplittableRandom(1);
        List<long[]> rows = new ArrayList<>();
        for (int i = 0; i < 16000; i++)
            rows.add(random.longs(1000).toArray());
        System.gc();
        System.out.println(rows.parallelStream().mapToLong(Arrays::hashCode).sum());
    }
}
"""

GIT = """
set -e
export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_DATE="1 Jan 2020 0:00 +0000"
export GIT_COMMITTER_DATE="$GIT_AUTHOR_DATE"
cd "$(mktemp -d -p "$0")"
git init -q
git config user.name test; git config user.email test@example.invalid
git config core.compression 0; git config gc.autoDetach false; git config pack.window 0
cp ../noise file; git add file; git commit -qm first
echo more >>file; git commit -qam second
git gc -q; git fsck
git rev-parse HEAD; git show HEAD~:file | cksum
"""


class Python(paging.TestCase):
    def test_400_mib_in_64(self):
        self.assert_real_program(inputs.python_buffer(400), 64)

    def test_strings_across_fork(self):
        self.assert_real_program([PYTHON, "-c", PYTHON_FORK], 32)


class Tools(paging.TestCase):
    def noise(self, mib):
        path = self.dir / "noise"
        path.write_bytes(random.Random(1).randbytes(mib * MIB))
        return path

    def test_sort(self):
        self.assert_real_program(inputs.sort_lines(self.dir, 350_000, nearly_sorted=True), 16)

    @needs("sqlite3")
    def test_sqlite3(self):
        self.assert_real_program(inputs.sqlite_table(400_000), 16)

    def test_a_pipeline_shares_one_limit(self):
        hold = "dd bs=40M iflag=fullblock status=none"
        self.assert_real_program(["sh", "-c", f'{hold} <"$0" | {hold} | cksum', self.noise(80)], 24)

    @needs("xz")
    def test_xz_with_two_threads(self):
        script = 'xz -T2 -0 --block-size=20MiB <"$0" | cksum'
        self.assert_real_program(["sh", "-c", script, inputs.text_lines(self.dir, 500_000)], 16)

    @needs("git")
    def test_git(self):
        self.noise(20)
        self.assert_real_program(["sh", "-c", GIT, self.dir], 16)

    @needs("gcc")
    def test_gcc(self):
        source = random.Random(1)
        # Long strings fill the compiler's memory in order, where numbers would scatter over it.
        strings = ",\n".join(f'"{source.randbytes(16_000).hex()}"' for _ in range(500))
        text = f"char *table[] = {{{strings}}};\nint pick(int i) {{ return *table[i] / 7; }}\n"
        script = "gcc -O2 -S -x c -o - - | cksum"
        self.assert_real_program(["sh", "-c", script], 24, stdin=text)


class Runtimes(paging.TestCase):
    @needs("perl")
    def test_perl(self):
        self.assert_real_program(["perl", "-e", PERL], 24)

    @needs("node")
    def test_node(self):
        self.assert_real_program(["node", "-e", NODE], 64, timeout=170)

    @needs("java", "javac")
    def test_java(self):
        (self.dir / "Rows.java").write_text(JAVA)
        self.run_native(["javac", self.dir / "Rows.java"])
        self.assert_real_program(["java", "-Xmx512m", "-cp", self.dir, "Rows"], 64, timeout=170)


@needs("redis-server", "redis-check-rdb")
class Redis(paging.TestCase):
    KEYS = 2500

    @staticmethod
    def value(key, version):
        return hashlib.shake_128(b"%d %d" % (key, version)).digest(32000)

    def serve(self, start):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = probe.getsockname()
        settings = ["--bind", address[0], "--port", address[1], "--dir", self.dir, "--save", ""]
        job = start(["redis-server", *settings])
        job.wait_for_output("Ready to accept connections")
        with socket.create_connection(address, timeout=60) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.stream = self.enterContext(connection.makefile("rwb"))
        return job

    def ask(self, *words):
        words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
        self.stream.write(b"*%d\r\n" % len(words))
        self.stream.write(b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words))
        self.stream.flush()
        line = self.stream.readline()
        return self.stream.read(int(line[1:]) + 2)[:-2] if line[:1] == b"$" else line.strip()

    def test_bgsave_keeps_the_snapshot_while_keys_change(self):
        job = self.serve(lambda command: self.start_paged(command, 32))
        for key in range(self.KEYS):
            self.assertEqual(self.ask("SET", key, self.value(key, 1)), b"+OK")
        self.assertEqual(self.ask("BGSAVE"), b"+Background saving started")
        for key in range(0, self.KEYS, 3):
            self.assertEqual(self.ask("SETRANGE", key, 0, self.value(key, 2)), b":32000")
        job.wait_for_output("Background saving terminated with success")
        self.assertEqual(self.ask("GET", 3), self.value(3, 2))
        self.ask("SHUTDOWN", "NOSAVE")
        self.assert_paged(self.finish(job), 32)

        self.run_native(["redis-check-rdb", self.dir / "dump.rdb"])
        self.serve(self.start)
        wrong = [key for key in range(self.KEYS) if self.ask("GET", key) != self.value(key, 1)]
        self.assertEqual(wrong, [])


@needs("stress-ng")
class StressNg(paging.TestCase):
    def stress(self, *arguments):
        return ["stress-ng", *arguments, "--verify", "--temp-path", self.dir, "--timeout", 2]

    def test_vm(self):
        # Its patterns compress so well that the pool would keep them all from the device.
        command = self.stress("--vm", 2, "--vm-bytes", "128M", "--quiet")
        self.assert_real_program(command, 32, ["--compress", "none"])

    def beside_a_large_process(self, *arguments):
        """These stressors free most of what they take, so another process keeps up the pressure."""
        script = '"$0" & "$@" && wait $!'
        command = ["sh", "-c", script, harness.program("malloc_sizes"), *self.stress(*arguments)]
        result = self.run_paged(command, 32)
        self.assert_paged(result, 32)
        self.assertRegex(result.stdout + result.stderr, r"\] successful run completed")

    def test_vm_with_compression(self):
        self.beside_a_large_process("--vm", 2, "--vm-bytes", "128M")

    def test_malloc(self):
        self.beside_a_large_process("--malloc", 2, "--malloc-max", 2048, "--malloc-touch")

    def test_mremap(self):
        self.beside_a_large_process("--mremap", 2, "--mremap-bytes", "64M")

    def test_mmap(self):
        # It picks flags at random, MAP_SHARED and MAP_LOCKED among them, so its maps must fit.
        self.beside_a_large_process("--mmap", 2, "--mmap-bytes", "16M", "--mmap-mprotect")

    def test_mprotect(self):
        self.beside_a_large_process("--mprotect", 1)

    def test_fork(self):
        self.beside_a_large_process("--fork", 2)
