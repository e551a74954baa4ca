// Follows docs/cluster.md on loopback: the build, the unit's command, HAProxy, and a rolling deploy under clients.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import tls from "node:tls";
import net from "node:net";
import { ROOT } from "../../scripts/bundle.ts";
import { Bucket } from "../../scripts/cluster/bucket.ts";
import { exitOnSignals } from "../../scripts/cluster/cluster.ts";
import { installTools } from "../../scripts/cluster/tools.ts";
import { Child, reservePort, run } from "../../scripts/processes.ts";
import { TRANSPORTS } from "../harness/servers.ts";
import { Scene } from "../harness/suite.ts";
import { until } from "../harness/wait.ts";
import { PATIENCE_MS } from "./cluster.ts";
import { Probe } from "./probes.ts";

const [httpPort, peerPort, tlsPort] = [reservePort(), reservePort(), reservePort()];
const cwd = Deno.makeTempDirSync({ prefix: "uplink-cluster-" });
exitOnSignals();
addEventListener("unload", () => rmSync(cwd, { recursive: true, maxRetries: 5 }));

/** The block of a page that has `text` in it, moved to loopback and into our folder. */
function block(text, page = "docs/cluster.md") {
  const blocks = readFileSync(join(ROOT, page), "utf8").matchAll(/```\w+\n(.*?)```/gs);
  const code = Array.from(blocks, (match) => match[1]).find((code) => code.includes(text))
    .replaceAll("10.0.0.", "127.0.0.").replace(":443", `127.0.0.1:${tlsPort}`)
    .replaceAll("8080", httpPort).replaceAll("7000", peerPort).replace("/etc/haproxy", cwd);
  assert.deepEqual(code.match(/\b(?!127\.)\d+(\.\d+){3}\b/g), null);
  return code;
}

const shell = (script) =>
  run(["bash", "-ec", script], {
    cwd,
    env: { npm_config_update_notifier: "false", npm_config_audit: "false" },
  });
const write = (name, text) => writeFileSync(join(cwd, name), text);
const [install, compile] = block("npx esbuild").split("\n");

function build(version) {
  write(
    "app.ts",
    `import { defineUplink } from "uplink-edge";
    export const app = defineUplink({ version: "${version}" })
      .store("/ping", { initial: { counter: 0 } })
      .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter)
      .action("/version", () => "${version}");`,
  );
  return shell(compile);
}

await installTools();
const bucket = new Bucket();
await bucket.start(cwd);
await run(["npm", "pack", "--pack-destination", cwd], { cwd: ROOT });
write("package.json", "{}");
write("worker.ts", block("// worker.ts", "docs/deployment.md"));
await shell(`npm install ./uplink-edge-*.tgz; ${install}`);
await build("one");
write("release/wrangler.json", block("no_bundle"));

const unit = block("ExecStart");
const env = {
  ...Object.fromEntries([/^Environment=(.*)/m.exec(unit)[1].split("=")]),
  ...bucket.environment(bucket.port),
  WORKERD_CLUSTER_KEY: crypto.randomUUID(),
};
const deploy = block("for node in");
const addresses = /for node in (.*);/.exec(deploy)[1].split(" ");
const nodes = new Map();

/** Stands in for scp and systemd, and then waits as the page does. */
async function restart(node) {
  mkdirSync(join(cwd, node), { recursive: true });
  await shell(`cp -r release/. ${node}`);
  await nodes.get(node)?.stop("SIGTERM");
  const command = /^ExecStart=(.*)/m.exec(unit)[1].replaceAll("${NODE_IP}", node)
    .replace("/usr/local/bin", `${cwd}/node_modules/@cloudflare/workerd-linux-64/bin`)
    .replace("/srv/uplink", node).replace("/var/lib/uplink", `${node}-disk`);
  nodes.set(node, new Child(command.split(" "), { cwd, clearEnv: true, env }));
  await shell(`node=${node}; ${/curl .*/.exec(deploy)[0]} --noproxy '*'`);
}

await Promise.all(addresses.map(restart));
await shell(`openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem
  cat cert.pem key.pem > site.pem`);
write("haproxy.cfg", block("frontend"));
await new Child(["haproxy", "-db", "-f", "haproxy.cfg"], { cwd }).listening(tlsPort);

// A page of the site's own origin is let in, and another is not.
const statusFor = (origin) =>
  shell(`curl -sk --noproxy '*' --http2 -o /dev/null -w '%{http_version} %{http_code}' \
    -H 'Origin: ${origin}' --json '{}' https://127.0.0.1:${tlsPort}/uplink/version`);
assert.equal(await statusFor(`https://127.0.0.1:${tlsPort}`), "2 200");
assert.equal(await statusFor("https://elsewhere.test"), "2 403");

// Deno's clients cannot be told to trust the certificate once it runs, so they go through a tunnel.
const port = reservePort();
net.createServer((client) => {
  const server = tls.connect({ host: "127.0.0.1", port: tlsPort, rejectUnauthorized: false });
  for (const [end, other] of [[client, server], [server, client]]) {
    end.on("error", () => other.destroy()).pipe(other);
  }
}).listen(port, "127.0.0.1");

const scene = new Scene({ url: `http://127.0.0.1:${port}/uplink` }, "ws", "default");
const probes = TRANSPORTS.map((name) =>
  new Probe(scene.client({ transports: [name], reconnect: undefined }))
);
async function report(step) {
  const since = performance.now();
  await until(() => probes.every((probe) => probe.answeredSince(since)), PATIENCE_MS);
  console.log(`${step}: longest wait ${Math.round(Math.max(...probes.map(({ longest }) => longest)))} ms`);
  for (const probe of probes) probe.longest = 0;
}

await report("start");
await build("two");
for (const node of addresses) await restart(node);
await report("rolling deploy");
assert.equal(await probes[0].client.dispatch("/version"), "two");

nodes.get(addresses[0]).signal("SIGSTOP");
await report("one node frozen");
await nodes.get(addresses[0]).stop();
await restart(addresses[0]);
await Promise.all(addresses.map((node) => nodes.get(node).stop()));
await Promise.all(addresses.map(restart));
await report("all nodes killed and restarted");

await Promise.all(probes.map((probe) => probe.stop()));
const answers = probes.flatMap((probe) => probe.answers).sort((a, b) => a - b);
assert.deepEqual(answers, answers.map((_, i) => i + 1));
console.log(`${answers.length} actions, each run once`);
Deno.exit();
