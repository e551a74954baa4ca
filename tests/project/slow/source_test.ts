// Rules about the source itself: its types, its layers, its size and its documentation.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";
import { gzipSync } from "node:zlib";
import ts from "typescript";
import { bundle, ROOT } from "../../../scripts/bundle.ts";
import { readEntries } from "../../../scripts/entries.ts";
import { run } from "../../../scripts/processes.ts";

/** Each layer, with what it may import besides itself. */
const LAYERS = {
  "protocol/": [],
  "client/": ["protocol/"],
  "client.ts": ["client/", "protocol/"],
  "server/common/": ["protocol/"],
  "server/app/": ["server/common/", "protocol/"],
  "server/hub/": ["server/app/", "server/common/", "server/deps.ts", "protocol/"],
  "server/http/": ["server/hub/", "server/app/", "server/common/", "server/deps.ts", "protocol/"],
  "server/local/": ["server/http/", "server/hub/", "server/app/", "server/common/", "protocol/", "node:"],
  "server/deno/": ["server/local/", "server/app/", "server/common/", "protocol/", "node:sqlite"],
  "server/cloudflare/": [
    "server/http/",
    "server/hub/",
    "server/app/",
    "server/common/",
    "protocol/",
    "cloudflare:",
  ],
  "server/compat/": [
    "server/http/",
    "server/common/",
    "server/app/",
    "protocol/",
  ],
  "server/inspector/": [
    "server/http/",
    "server/hub/",
    "server/app/",
    "server/common/",
    "server/deps.ts",
    "protocol/",
  ],
  "server/opentelemetry/": ["server/app/", "server/common/", "protocol/"],
  "server/testing/": ["server/", "client/", "protocol/", "node:"],
  "server/deps.ts": ["npm:"],
  "mod.ts": ["server/app/", "server/hub/", "server/http/", "protocol/"],
};

/** Each source file, with all that it imports, for types too. */
const IMPORTS = new Map(
  ["protocol", "client", "server"]
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name}`)
    )
    .filter((path) => path.endsWith(".ts")).concat("mod.ts", "client.ts")
    .map((file) => [
      file,
      ts.preProcessFile(readFileSync(join(ROOT, file), "utf8")).importedFiles
        .map(({ fileName }) => fileName.startsWith(".") ? posix.join(file, "..", fileName) : fileName),
    ]),
);

/** The groups of two or more nodes that can each reach all the others. */
function circlesIn(graph) {
  const reach = new Map(Array.from(graph, ([node, targets]) => {
    const seen = new Set(targets);
    for (const next of seen) graph.get(next)?.forEach((target) => seen.add(target));
    return [node, seen];
  }));
  const circles = Array.from(
    reach,
    ([node, seen]) => [...seen].filter((other) => reach.get(other)?.has(node)),
  );
  return [...new Set(circles.filter((circle) => circle.length > 1).map((circle) => circle.sort().join(" ")))];
}

Deno.test("imports point one way, and the client's stay within client/ and protocol/", () => {
  const strays = [...IMPORTS].flatMap(([file, targets]) => {
    const layer = Object.keys(LAYERS).find((prefix) => file.startsWith(prefix));
    const allowed = [layer, ...LAYERS[layer], .../^client\/react(\.ts$|\/)/.test(file) ? ["react"] : []];
    return targets.filter((target) => !allowed.some((prefix) => target.startsWith(prefix)))
      .map((target) => `${file} imports ${target}`);
  });
  assert.deepEqual(strays, []);
  assert.ok(IMPORTS.size > 100);
});

Deno.test("no more than three files import each other in a circle, and no folders do", () => {
  assert.deepEqual(circlesIn(new Map([["a", ["b"]], ["b", ["c"]], ["c", ["a", "d"]]])), ["a b c"]);
  assert.deepEqual(circlesIn(IMPORTS).filter((circle) => circle.split(" ").length > 3), []);
  const folders = new Map();
  for (const [file, targets] of IMPORTS) {
    const folder = posix.dirname(file);
    const others = targets.filter((target) => IMPORTS.has(target)).map(posix.dirname);
    folders.set(folder, [...folders.get(folder) ?? [], ...others.filter((other) => other !== folder)]);
  }
  assert.deepEqual(circlesIn(folders), []);
});

Deno.test("the engine and its storage know no socket", () => {
  const below = [...IMPORTS].filter(([file]) => /^server\/hub\/(engine|kinds|storage|values)\//.test(file));
  assert.deepEqual(
    below.flatMap(([, targets]) => targets).filter((target) => target.includes("/delivery/")),
    [],
  );
  assert.ok(below.length > 20);
});

/** Where a program assigns to something that is declared as a method. */
function overwrittenMethods(program, files) {
  const checker = program.getTypeChecker();
  const found = [];
  const visit = (node) => {
    if (ts.isBinaryExpression(node) && ts.isAssignmentOperator(node.operatorToken.kind)) {
      const target = checker.getSymbolAtLocation(node.left.argumentExpression ?? node.left);
      if (target?.flags & ts.SymbolFlags.Method) found.push(node.left.getText());
    }
    ts.forEachChild(node, visit);
  };
  for (const file of files) visit(program.getSourceFile(file));
  return found;
}

Deno.test("no method is overwritten", () => {
  const sample = Deno.makeTempFileSync({ suffix: ".ts" });
  writeFileSync(
    sample,
    'class A { m() {} f = 1 } const a = new A(); a.m = () => {}; a["m"] ??= a.m; a.f = 2;',
  );
  const files = [...IMPORTS.keys()].map((file) => join(ROOT, file));
  const options = {
    noEmit: true,
    allowImportingTsExtensions: true,
    target: ts.ScriptTarget.ESNext,
    types: [],
  };
  const program = ts.createProgram([sample, ...files], options);
  rmSync(sample);
  assert.deepEqual(overwrittenMethods(program, [sample]), ["a.m", 'a["m"]']);
  assert.deepEqual(overwrittenMethods(program, files), []);
});

/** The lines of the source that match. */
function grep(pattern) {
  return [...IMPORTS.keys()].flatMap((file) =>
    readFileSync(join(ROOT, file), "utf8").split("\n").filter((line) => pattern.test(line))
      .map((line) => `${file}: ${line.trim()}`)
  );
}

Deno.test("types, and not assertions, say that there is a session", () => {
  assert.deepEqual(grep(/\bsession!/), []);
});

Deno.test("code that exists for an earlier release carries the one tag, with that release and a reason", () => {
  const mentions = grep(/@backcompat|\b0\.[12]\.0\b|(earlier|older) (release|server|client)/i);
  assert.deepEqual(mentions.filter((line) => !/@backcompat 0\.[12]\.0: \w/.test(line.replace("`", ""))), []);
  assert.ok(mentions.length > 10);
});

Deno.test("no folder of the source or the tests has much over twenty files", () => {
  const tests = readdirSync(join(ROOT, "tests"), { recursive: true }).map((name) => `tests/${name}`)
    .filter((path) => path.endsWith(".ts") && !path.includes("node_modules"));
  const folders = Object.entries(Object.groupBy([...IMPORTS.keys(), ...tests], posix.dirname));
  assert.deepEqual(folders.filter(([, files]) => files.length > 24).map(([folder]) => folder), []);
});

Deno.test("the client is at most 11 KiB, minified and gzipped", async () => {
  const { length } = gzipSync(await bundle("client.ts", { minify: true }), { level: 9 });
  console.log(`client: ${length} bytes`);
  assert.ok(length <= 11 * 1024, `${length} bytes`);
});

Deno.test("a wrong key, param or result fails to compile", () =>
  run([Deno.execPath(), "check", "tests/types"], { cwd: ROOT }));

Deno.test("importing the app's type puts no server code in the bundle", async () => {
  const text = await bundle("tests/types/client.ts", { external: ["react"] });
  assert.match(text, /subscribeTo/);
  assert.doesNotMatch(text, /SERVER ONLY|defineUplink|uplink_log|zod/);
});

Deno.test("every public symbol and method has JSDoc, and is in the API reference", () => {
  const entries = Object.values(readEntries(join(ROOT, "package.json"))).map((path) => join(ROOT, path));
  const program = ts.createProgram(entries, {
    noEmit: true,
    allowImportingTsExtensions: true,
    noLib: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  const reference = readFileSync(join(ROOT, "docs/api.md"), "utf8");
  const problems = [];
  const check = (symbol, name) =>
    symbol.getDocumentationComment(checker).length || problems.push(`${name}: no JSDoc`);
  for (const entry of entries) {
    for (
      const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
    ) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      check(symbol, symbol.name);
      if (!new RegExp(`\\b${symbol.name}\\b`).test(reference)) {
        problems.push(`${symbol.name}: not in docs/api.md`);
      }
      for (const member of symbol.members?.values() ?? []) {
        const hidden = member.name.startsWith("#") ||
          member.flags & (ts.SymbolFlags.TypeParameter | ts.SymbolFlags.Constructor);
        if (!hidden) check(member, `${symbol.name}.${member.name}`);
      }
    }
  }
  assert.deepEqual(problems, []);
});
