// A WebSocket that tabs share has the cookies of the moment when it was opened.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { shareAcrossTabs } from "../../client/tabs/mod.ts";
import { defineUplink, UplinkError } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { failsWith, until } from "../harness/wait.ts";

/** A server on which only the latest login is valid, and a browser whose cookie is `jar.login`. */
function site(otherwise) {
  const jar = { login: "first", sockets: 0 };
  const app = defineUplink({
    authenticate({ request }) {
      const login = request.headers.get("Cookie");
      return login === jar.login && login !== "none" ? { id: "ada", login } : otherwise(login);
    },
  }).action("/login", (tx) => tx.user.login);
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, uplink.routes.fetch);
  const original = WebSocket;
  globalThis.WebSocket = function (url) {
    jar.sockets++;
    return new original(url, { headers: { Cookie: jar.login } });
  };
  const clients = [];
  const options = { url: `http://127.0.0.1:${server.addr.port}`, user: "ada", transports: ["ws"] };
  return {
    jar,
    hub: uplink.hub(),
    tab: () =>
      clients[clients.push(new Uplink({ ...options, reconnect: false, plugins: [shareAcrossTabs()] })) - 1],
    async [Symbol.asyncDispose]() {
      for (const client of clients) client.close();
      globalThis.WebSocket = original;
      await uplink.close();
      await server.shutdown();
    },
  };
}

Deno.test("a tab that reauthenticates shows its new cookie, and the other tabs go on", async () => {
  await using browser = site((login) => ({ id: "ada", login }));
  const [leader, other] = [browser.tab(), browser.tab()];
  for (const tab of [leader, other]) assert.equal(await tab.dispatch("/login"), "first");
  assert.equal(browser.jar.sockets, 1);
  const { sessionId } = other;
  browser.jar.login = "second";
  await other.reauthenticate();
  assert.deepEqual([await other.dispatch("/login"), other.sessionId], ["second", sessionId]);
  assert.equal(await leader.dispatch("/login"), "first");
  browser.jar.login = "third";
  await leader.reauthenticate();
  assert.equal(await leader.dispatch("/login"), "third");
  assert.equal(await browser.tab().dispatch("/login"), "third");
  assert.equal(browser.jar.sockets, 3);
});

const VERDICTS = {
  "is refused": () => {
    throw new UplinkError("unauthorized", "Please log in");
  },
  "counts as a guest's": () => undefined,
};

for (const [verdict, otherwise] of Object.entries(VERDICTS)) {
  Deno.test(`a new tab connects when the shared link's old cookie ${verdict}`, async () => {
    await using browser = site(otherwise);
    const leader = browser.tab();
    await leader.dispatch("/login");
    browser.jar.login = "second";
    assert.equal(await browser.tab().dispatch("/login"), "second");
    assert.equal(await leader.dispatch("/login"), "first");
    await until(async () => (await browser.hub.stats()).sessions === 2);
    browser.jar.login = "none";
    await failsWith(browser.tab().dispatch("/login"), "unauthorized");
  });
}
