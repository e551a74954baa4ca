// A new project as a user would write it: Vite, Cloudflare's plugin, React and Vitest.

const compilerOptions = {
  strict: true,
  noEmit: true,
  target: "es2022",
  module: "esnext",
  moduleResolution: "bundler",
  jsx: "react-jsx",
  types: [],
  skipLibCheck: true,
};

export const VITE_PROJECT = {
  "package.json": JSON.stringify({
    private: true,
    type: "module",
    dependencies: { "react": "^19", "react-dom": "^19", "zod": "^4" },
    devDependencies: {
      "@cloudflare/vite-plugin": "^1.70",
      "@types/react": "^19",
      "@types/react-dom": "^19",
      "@vitejs/plugin-react": "^6",
      "node": "^22",
      "typescript": "^5.9",
      "vite": "^8",
      "vitest": "^5",
    },
  }),
  "tsconfig.page.json": JSON.stringify({
    compilerOptions: { ...compilerOptions, lib: ["esnext", "dom"] },
    files: ["page.tsx", "app.test.ts"],
  }),
  "tsconfig.worker.json": JSON.stringify({
    compilerOptions: { ...compilerOptions, lib: ["esnext"] },
    files: ["worker.ts", "typed_by_bindings.ts", "worker-configuration.d.ts"],
  }),
  "vite.config.ts": `
    import { cloudflare } from "@cloudflare/vite-plugin";
    import react from "@vitejs/plugin-react";
    export default { plugins: [react(), cloudflare({ inspectorPort: false })] };`,
  "vitest.config.ts": "export default {};",
  ".dev.vars": "GREETING=Hello",
  "index.html": '<div id="root"></div><script type="module" src="/page.tsx"></script>',
  "app.ts": `
    import { defineUplink, UplinkError, type User } from "uplink-edge";
    import { z } from "zod";
    const base = defineUplink<User, { GREETING: string }>({
      authenticate: ({ credentials }) => typeof credentials === "string" ? { id: credentials } : undefined,
    });
    const notes = base.part()
      .store("/notes/:owner", { initial: [] as string[], read: ({ user, params }) => user?.id === params.owner })
      .action("/slip", (_, text: string) => JSON.parse(text))
      .use(({ user }) => {
        if (!user) throw new UplinkError("unauthorized", "Log in");
        return { me: user.id };
      })
      .action("/greet", { input: z.string(), prepare: ({ env }) => env.GREETING }, (tx, name, greeting) =>
        tx.update(\`/notes/\${tx.var.me}\`, (notes) => notes.push(greeting + ", " + name)).length);
    export const app = base.merge(notes);`,
  "worker.ts": `
    import { Hono } from "hono";
    import { createUplink } from "uplink-edge/cloudflare";
    import { app } from "./app";
    const uplink = createUplink(app, { binding: "UPLINK" });
    export class UplinkHub extends uplink.DurableObject {
      describe(): string {
        // @ts-expect-error: env is typed
        this.env.OTHER;
        // @ts-expect-error: ctx is typed
        this.ctx.other;
        return this.env.GREETING + " from " + this.ctx.storage.sql.databaseSize + " bytes";
      }
    }
    export default new Hono<{ Bindings: Env }>().route("/uplink", uplink.routes)
      .get("/describe", async (c) => c.text(await c.env.UPLINK.getByName("default").describe()));`,
  "typed_by_bindings.ts": `
    import { defineUplink } from "uplink-edge";
    import { createUplink } from "uplink-edge/cloudflare";
    export class Other extends createUplink(defineUplink(), { binding: "UPLINK" }).DurableObject {
      constructor(ctx: DurableObjectState, env: Env) {
        super(ctx, env);
        this.env.UPLINK.getByName(this.env.GREETING);
        // @ts-expect-error: not a binding
        this.env.OTHER;
      }
    }
    // The bindings name the class, whose type comes from the app, which names the bindings.
    interface Bindings { HUBS: DurableObjectNamespace<Hub>; KV: KVNamespace }
    const app = defineUplink<{ id: string }, Bindings>()
      .action("/count", { prepare: ({ env }) => env.KV.get("a") }, (_, __, text) => text?.length);
    const uplink = createUplink(app, { binding: "HUBS" });
    export class Hub extends uplink.DurableObject {
      declare ctx: DurableObjectState;
      count(): number {
        return this.env.HUBS.newUniqueId().toString().length;
      }
    }`,
  "page.tsx": `
    import { StrictMode } from "react";
    import { createRoot } from "react-dom/client";
    import { useStore, useUplink } from "uplink-edge/react";
    import type { app } from "./app";
    function Notes() {
      const client = useUplink<typeof app>({ url: "/uplink", user: "ada", credentials: "ada" });
      const notes = useStore(client, "/notes/ada");
      return <button onClick={() => client.dispatch("/greet", "Vite")}>{notes?.at(-1) ?? "Greet"}</button>;
    }
    createRoot(document.getElementById("root")!).render(<StrictMode><Notes /></StrictMode>);`,
  "app.test.ts": `
    import { testUplink } from "uplink-edge/testing";
    import { expect, it } from "vitest";
    import { app } from "./app";
    it("greets once, through a crash", async () => {
      await using test = testUplink(app, { env: { GREETING: "Hi" } });
      const ada = test.connect({ user: { id: "ada" } });
      await test.offline(ada);
      const count = ada.dispatch("/greet", "Ada");
      await test.restart();
      await test.advance(60_000);
      await test.online(ada);
      expect(await count).toBe(1);
      expect(await test.hub().get("/notes/ada")).toEqual(["Hi, Ada"]);
    });
    it("keeps others out", async () => {
      await using test = testUplink(app);
      await expect(test.connect({ credentials: "bob" }).fetch("/notes/ada")).rejects.toMatchObject({ code: "forbidden" });
      await expect(test.connect().dispatch("/greet", "")).rejects.toMatchObject({ code: "unauthorized" });
    });
    it("shows where a handler failed", async () => {
      await using test = testUplink(app);
      const error = await test.connect().dispatch("/slip", "{").catch((error) => error);
      expect(error.stack).toMatch(/SyntaxError[^]*app\\.ts/);
    });`,
};
