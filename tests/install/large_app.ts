// Writes the source of a large app, and of a client that uses every name in it.
import { join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";

const TSC_FLAGS =
  "--noEmit --strict --skipLibCheck --target es2022 --module nodenext --allowImportingTsExtensions";

/** Commands that take the files to check. */
export const checkers = {
  tsc: [
    "node",
    join(ROOT, "node_modules/typescript/lib/tsc.js"),
    ...TSC_FLAGS.split(" "),
    "--extendedDiagnostics",
  ],
  deno: [Deno.execPath(), "check"],
};

const HEAD = `import { z } from "zod";\nimport { defineUplink, UplinkError } from "uplink-edge";`;

const BASE = `defineUplink({ authenticate: () => ({ id: "ada", role: "admin" }) })
  .store("/members", { initial: {} as Record<string, number> })
  .use(({ user, get }) => {
    if (!user) throw new UplinkError("forbidden", "Members only");
    return { me: user, rank: get("/members")[user.id] };
  })`;

/** One store, every other with a param, and five actions on it. */
function feature(n) {
  const [pattern, key] = n % 2 ? [`/s${n}/:id`, `\`/s${n}/\${id}\``] : [`/s${n}`, `"/s${n}"`];
  const server = `
  .store("${pattern}", { initial: { count${n}: 0, items: [] as { text: string }[] }, read: ({ user }) => user?.role })
  .action("/a${n}/bump", (tx, id: string) => tx.update(${key}, (s) => s.count${n}++).count${n} + id.length)
  .action("/a${n}/add", { input: z.object({ id: z.string(), text${n}: z.string() }) }, (tx, { id, text${n} }) => {
    tx.update(${key}, (s) => s.items.push({ text: text${n} + id }));
    return { by: tx.var.me.role };
  })
  .action("/a${n}/:id/read", ({ get, params: { id } }) => [id, get(${key}).items[0].text])
  .action("/a${n}/load", { input: z.string(), prepare: (_, id) => Promise.resolve(id.length) }, (tx, id, size) =>
    tx.set(${key}, { count${n}: size, items: [{ text: id }] }))
  .action("/a${n}/clear", { internal: true, input: z.string() }, (tx, id) => (tx.delete(${key}), id))`;
  const client = `
export async function use${n}(id: string): Promise<void> {
  client.subscribeTo(${key}, (s) => s.count${n} satisfies number);
  (await client.dispatch("/a${n}/bump", id, { optimistic: (update) => update(${key}, (s) => s.count${n}++) })) satisfies number;
  (await client.dispatch("/a${n}/add", { id, text${n}: "" })).by satisfies string;
  (await client.dispatch(\`/a${n}/\${id}/read\`)) satisfies string[];
  await client.dispatch("/a${n}/load", id);
}`;
  return { server, client };
}

const SERVER_MISTAKES = `
  // @ts-expect-error: an async handler
  .action("/async", async () => 1)
  .action("/mistakes", (tx) => {
    // @ts-expect-error: a key deeper than its pattern
    tx.get("/s1/a/b");
    // @ts-expect-error: a returned value of the wrong type
    tx.update("/s0", (s) => ({ ...s, count0: "1" }));
    // @ts-expect-error: not what the middleware returned
    tx.var.role;
  })`;

const CLIENT_MISTAKES = `
// @ts-expect-error: no such store
client.get("/s");
// @ts-expect-error: a key deeper than its pattern
client.get("/s1/a/b");
// @ts-expect-error: another store's field
client.get("/s1/a")?.count0;
// @ts-expect-error: another action's params
client.dispatch("/a1/add", { id: "", text0: "" });
// @ts-expect-error: a wrong result
client.dispatch("/a1/bump", "") satisfies Promise<string>;
// @ts-expect-error: an internal action
client.dispatch("/a1/clear", "");
// @ts-expect-error: a wrong optimistic change
client.dispatch("/a1/bump", "", { optimistic: { "/s1/a": (s) => s.count0++ } });`;

/** File names and their text: `stores` stores with five actions each, in one chain or in `parts` files. */
function largeApp(stores, parts = 0) {
  const features = Array.from({ length: stores }, (_, n) => feature(n));
  const chain = (some) => some.map(({ server }) => server).join("");
  const files = {
    "client.ts": `import { Uplink } from "uplink-edge/client";
import type { app } from "./app.ts";
const client = new Uplink<typeof app>({ url: "/uplink" });${
      features.map(({ client }) => client).join("")
    }${CLIENT_MISTAKES}\n`,
  };
  if (!parts) {
    return {
      ...files,
      "app.ts": `${HEAD}\nexport const app = ${BASE}${chain(features)}${SERVER_MISTAKES};\n`,
    };
  }
  const names = Array.from({ length: parts }, (_, i) => `part${i}`);
  for (const [i, name] of names.entries()) {
    const own = chain(features.slice(i * stores / parts, (i + 1) * stores / parts));
    files[`${name}.ts`] =
      `${HEAD}\nimport { base } from "./base.ts";\nexport const ${name} = base.part()${own};\n`;
  }
  const imports = ["base", ...names].map((name) => `import { ${name} } from "./${name}.ts";\n`).join("");
  return {
    ...files,
    "base.ts": `${HEAD}\nexport const base = ${BASE};\n`,
    "app.ts": `${imports}export const app = base.merge(${names})${SERVER_MISTAKES};\n`,
  };
}

/** Writes it to a folder of its own in a project, and returns the path of the file that imports the rest. */
export function writeLargeApp(project, stores, parts) {
  const folder = join(project, `large_${stores}_${parts}`);
  Deno.mkdirSync(folder);
  for (const [name, text] of Object.entries(largeApp(stores, parts))) {
    Deno.writeTextFileSync(join(folder, name), text);
  }
  return join(folder, "client.ts");
}
