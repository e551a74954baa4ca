// The app whose data a release has stored. Its names must stay, as the stored data has them.
import { defineUplink, UplinkError } from "../../../mod.ts";
import { createSite } from "../../fixture/site.ts";

/** While `broken`, which is how the data was made, some work fails and some never ends. */
export function createApp({ broken, limits }) {
  const note = (tx, what) => void tx.update("/notes", (notes) => notes.push(what));
  const failIfBroken = (options) => {
    if (broken) throw new UplinkError("broken", "Not today", options);
  };
  return defineUplink({ hubs: ["hub-:id"], limits, onError() {} })
    .store("/notes", { initial: [] })
    .store("/attempts", { initial: [] })
    .list("/lists/:id")
    .event("/filler")
    .action("/list", (tx, [id, method, ...args]) => tx.list(`/lists/${id}`)[method](...args))
    .action("/fill", (tx, size) => tx.emit("/filler", "x".repeat(size)))
    .action("/note", note)
    .action("/bytes", (tx, bytes) => note(tx, `${bytes.constructor.name} ${bytes}`))
    .action("/plan-bytes", (tx, options) => tx.schedule("/bytes", new Uint8Array([0, 255]), options))
    .action("/fragile", (tx, what) => (failIfBroken(), note(tx, what)))
    .action("/attempt", (tx, attempt) => void tx.update("/attempts", (attempts) => attempts.push(attempt)))
    .task("/work", {
      onFailure: (tx, what) => note(tx, `gave up ${what}`),
    }, async ({ id, attempt, dispatch }, what) => {
      await dispatch("/attempt", { what, id, attempt });
      if (broken && what === "running") await new Promise(() => {});
      failIfBroken({ retry: what === "retried" });
      await dispatch("/note", what);
    });
}

export function createDataSite(uplink, runSql) {
  const hub = (c) => uplink.hub(c.req.query("hub"));
  return createSite(uplink, runSql)
    .get("/export", (c) => new Response(hub(c).export()))
    .post("/import", async (c) => (await hub(c).import(c.req.raw.body), c.body(null, 204)));
}
