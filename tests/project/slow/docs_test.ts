import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../../scripts/bundle.ts";
import { readEntries } from "../../../scripts/entries.ts";
import { Child, reservePort, run } from "../../../scripts/processes.ts";
import { resolveLimits } from "../../../server/app/limits.ts";
import { envWith, have } from "../../harness/programs.ts";

const DENO = Deno.execPath();
const ROOT_URL = pathToFileURL(ROOT).href;
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const list = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.endsWith(ending)).map((name) =>
    `${folder}/${name}`
  );
const DOCS = list("docs", ".md");
const withCurl = have("curl");

/** The TypeScript blocks of a text. One that starts with `// name.ts` is that file. */
function blocksOf(text) {
  return Array.from(text.matchAll(/```(tsx?)\n(.*?)```/gs), ([, kind, code]) => ({
    kind,
    code,
    name: /^\/\/ (\w+\.tsx?)/.exec(code)?.[1],
  }));
}

async function withFolder(work) {
  const folder = await Deno.makeTempDir();
  try {
    await work(folder);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

/** Makes a folder a project that has the package. */
function writeConfig(cwd) {
  const entries = readEntries(join(ROOT, "package.json"));
  const imports = Object.fromEntries(
    Object.entries(entries).map(([name, path]) => [name, ROOT_URL + path]),
  );
  const npm = {
    "@opentelemetry/api": "npm:@opentelemetry/api@^1",
    "hono": "npm:hono@^5",
    "zod": "npm:zod@^4",
    "react": "npm:react@^19",
    "@types/react": "npm:@types/react@^19",
  };
  const compilerOptions = {
    lib: ["deno.ns", "dom", "esnext"],
    jsx: "react-jsx",
    jsxImportSource: "react",
    jsxImportSourceTypes: "@types/react",
  };
  const config = {
    imports: { ...imports, ...npm, "cloudflare:workers": `${ROOT_URL}server/cloudflare/workers.d.ts` },
    compilerOptions,
  };
  writeFileSync(join(cwd, "deno.json"), JSON.stringify(config));
}

Deno.test("the README's code compiles and runs", () =>
  withFolder(async (cwd) => {
    const port = reservePort();
    for (const { name, code } of blocksOf(read("README.md"))) {
      writeFileSync(
        join(cwd, name),
        code.replace(/"\.\/(?!hello|data)/g, `"${ROOT_URL}`).replaceAll("8000", port),
      );
    }
    await run([DENO, "check", "hello_server.ts", "hello_client.ts"], { cwd });
    // With no more permissions than the manual names.
    const flags = read("docs/deployment.md").match(/deno run (.*) server\.ts/)[1].split(" ");
    const server = new Child([DENO, "run", ...flags, "hello_server.ts"], { cwd });
    try {
      await server.listening(port);
      const output = await run([DENO, "run", "-A", "--quiet", "hello_client.ts"], {
        cwd,
        env: { NO_COLOR: "1" },
      });
      assert.equal(output, /```text\n(.*?)```/s.exec(read("README.md"))[1]);
    } finally {
      await server.stop();
    }
  }));

Deno.test("the guide's app serves its client and curl, and passes the tests of the testing page", () =>
  withFolder(async (cwd) => {
    writeConfig(cwd);
    const port = reservePort();
    for (const { name, code } of blocksOf(read("docs/guide.md"))) {
      writeFileSync(join(cwd, name), code.replaceAll("8000", port));
    }
    writeFileSync(join(cwd, "app_test.ts"), blocksOf(read("docs/guide/testing.md"))[0].code);
    const options = { cwd, env: { NO_COLOR: "1" } };
    assert.match(await run([DENO, "test", "-A", "--no-check"], options), /2 passed/);
    const server = new Child([DENO, "run", "-A", "server.ts"], { cwd });
    try {
      await server.listening(port);
      assert.equal(await run([DENO, "run", "-A", "--quiet", "client.ts"], options), "0 to do\n1 to do\n");
      if (!withCurl) return;
      const calls = /```sh\n(.*?)```/s.exec(read("docs/guide/actions.md"))[1].replaceAll("8000", port);
      const script = calls.replaceAll("curl '", "curl -fsS '");
      assert.equal(await run(["sh", "-ec", script], { env: envWith("curl") }), `{"counter":0}null`);
    } finally {
      await server.stop();
    }
  }));

Deno.test("the examples in docs/ and in JSDoc compile", () =>
  withFolder(async (cwd) => {
    writeConfig(cwd);
    // What a fragment may take for granted: the guide's app, a server and a client of it.
    writeFileSync(
      join(cwd, "given.ts"),
      `
      import type { app as theApp } from "./app.ts";
      declare global {
        const app: typeof theApp;
        const uplink: import("uplink-edge").UplinkServer<typeof theApp>;
        const client: import("uplink-edge/client").Uplink<typeof theApp>;
      }`,
    );
    const blocks = DOCS.flatMap((path) => blocksOf(read(path)));
    // A JSDoc example also has Hono, the two main entries, and the exports of its own file.
    for (const path of [...list("server", ".ts"), ...list("client", ".ts"), ...list("protocol", ".ts")]) {
      const own = Array.from(
        read(path).matchAll(/^export (?:async )?(?:function|class) (\w+)/gm),
        (match) => match[1],
      );
      const general = { Hono: "hono", Uplink: "uplink-edge/client", createUplink: "uplink-edge/deno" };
      const sources = { ...general, ...Object.fromEntries(own.map((name) => [name, ROOT_URL + path])) };
      const head = Object.entries(sources).map(([name, from]) => `import { ${name} } from "${from}";\n`).join(
        "",
      );
      for (const { kind, code } of blocksOf(read(path).replace(/^ *\* ?/gm, ""))) {
        blocks.push({ kind, code: head + code });
      }
    }
    for (const [i, { kind, name = `block_${i}.${kind}`, code }] of blocks.entries()) {
      writeFileSync(join(cwd, name), `${code}\nimport "./given.ts";\n`, { flag: "wx" });
    }
    assert.ok(blocks.length > 25);
    await run([DENO, "check", "--quiet", "."], { cwd });
  }));

Deno.test("the docs' links lead somewhere, and their tables leave out no limit or error code", () => {
  for (const path of ["README.md", ...DOCS]) {
    for (const [, file, anchor] of read(path).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(path), file) : path;
      assert.ok(existsSync(join(ROOT, target)), `${path}: ${file}`);
      if (!anchor) continue;
      const headings = read(target).match(/^#+ .*/gm).map((line) =>
        line.toLowerCase().replace(/[^\w -]/g, "").trim().replaceAll(" ", "-")
      );
      assert.ok(headings.includes(anchor), `${path}: ${file}#${anchor}`);
    }
  }
  for (const name of Object.keys(resolveLimits())) {
    assert.ok(read("docs/security.md").includes(`\`${name}\``), name);
  }
  for (const [, code] of read("protocol/errors.ts").matchAll(/^ {2}\| "(\w+)"/gm)) {
    assert.ok(read("docs/api.md").includes(`\`${code}\``), code);
  }
});

Deno.test("the guide leads to each of its pages, and the docs name only real tasks and all entries", () => {
  for (const path of list("docs/guide", ".md")) {
    assert.ok(read("docs/guide.md").includes(`(${path.replace("docs/", "")}`), path);
  }
  const { tasks } = JSON.parse(read("deno.json"));
  for (const path of ["README.md", ...DOCS]) {
    for (const [, task] of read(path).matchAll(/deno task ([\w:]+)/g)) {
      assert.ok(task in tasks, `${path}: deno task ${task}`);
    }
  }
  const listed = read("docs/api.md").matchAll(/^\| `(uplink-edge.*?)` +\| `(.*?)`/gm);
  assert.deepEqual(
    Object.fromEntries(Array.from(listed, ([, name, path]) => [name, path])),
    readEntries(join(ROOT, "package.json")),
  );
});
