// Compiled, not run. Each @ts-expect-error fails the check if its line does compile.
import { type DispatchOptions, Uplink } from "../../client.ts";
import { presence } from "../../client/presence.ts";
import { useStore } from "../../client/react.ts";
import type { UplinkServer } from "../../mod.ts";
import type { app } from "./app.ts";

const client = new Uplink<typeof app>({ url: "/uplink" });

export async function use(id: string, uplink: UplinkServer<typeof app>): Promise<void> {
  client.subscribeTo(`/users/${id}`, (user) => user.name satisfies string);
  client.get(`/users/${id}/posts`) satisfies readonly string[] | undefined;
  client.listenTo("/chat", ({ text }) => text satisfies string);
  (await client.dispatch("/ping")) satisfies number;
  (await client.dispatch("/users/1/rename", { name: "Ada" })).length satisfies number;
  client.dispatch("/ping", null, { optimistic: { "/ping": (ping) => ping.counter++ } });
  client.dispatch("/ping", null, {
    optimistic: { [`/users/${id}` as const]: () => {}, "/users/1": () => {} },
  });
  useStore(client, "/ping", (ping) => ping.counter) satisfies number | undefined;
  presence(client, "/cursors").members[0].value.x satisfies number;
  (await uplink.hub().dispatch("/ping")) satisfies number;
  new Uplink({ url: "/uplink" }).dispatch("/anything", 1);

  // What only looks a little like options is still params.
  const forward = <T>(
    params: T,
    vague: unknown,
  ) => [client.dispatch("/ping", params), client.dispatch("/ping", vague)];
  forward(1, 2);
  client.dispatch("/ping", { timeout: 5, name: "egg" });
  client.dispatch("/ping", { timeout: 5 }, {});
  client.dispatch("/ping", {});
  client.dispatch("/ping", JSON.parse(id));
  client.dispatch("/ping", {} as Record<string, number>);
  client.dispatch("/ping", [1]);
  client.dispatch("/ping", id);

  // @ts-expect-error: options in the place of params
  client.dispatch("/ping", { timeout: 5000 });
  const options: DispatchOptions<typeof app> = { waitOffline: false };
  // @ts-expect-error: the same, from a variable
  client.dispatch("/ping", options);
  // @ts-expect-error: the same, with no app's type
  new Uplink({ url: "/uplink" }).dispatch("/anything", {
    optimistic: {},
    signal: new AbortController().signal,
  });
  // @ts-expect-error: a wrong key
  client.subscribeTo("/pong", () => {});
  // @ts-expect-error: a wrong event
  client.listenTo("/ping", () => {});
  // @ts-expect-error: a wrong action
  client.dispatch("/rename");
  // @ts-expect-error: a wrong param
  client.dispatch("/users/1/rename", { name: 1 });
  // @ts-expect-error: missing params
  client.dispatch("/users/1/rename");
  // @ts-expect-error: a wrong result
  (await client.dispatch("/ping")) satisfies string;
  // @ts-expect-error: another pattern's value
  client.get("/users/1/posts")?.name;
  // @ts-expect-error: values are read-only
  client.get("/ping")!.counter++;
  // @ts-expect-error: a wrong optimistic change
  client.dispatch("/ping", null, { optimistic: { "/ping": (ping) => ping.count++ } });
  // @ts-expect-error: a wrong presence value
  presence(client, "/cursors").set({ x: "1" });
  // @ts-expect-error: a wrong key on the host
  uplink.hub().get("/pong");
}
