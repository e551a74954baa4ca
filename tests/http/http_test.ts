import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { follow, suite } from "../harness/suite.ts";

const { everywhere, onEachRuntime } = suite();

const bytes = (...parts) => new Uint8Array(Buffer.concat(parts.map((part) => Buffer.from(part))));
const utf16le = (text) => Buffer.from(text, "utf16le");

onEachRuntime("GET and POST work with no session", async ({ request, host }) => {
  assert.equal(await (await request("/ping", { method: "POST" })).json(), 1);
  const response = await request("/ping");
  const etag = response.headers.get("ETag");
  assert.deepEqual([await response.json(), parseInt(JSON.parse(etag))], [{ counter: 1 }, 1]);
  for (const tag of [etag, `W/${etag}`, `"0", ${etag}`, '"1"']) {
    assert.equal((await request("/ping", { headers: { "If-None-Match": tag } })).status, 304);
  }
  await host.dispatch("/ping");
  assert.deepEqual(await (await request("/ping", { headers: { "If-None-Match": '"1"' } })).json(), {
    counter: 2,
  });
  assert.equal((await host.stats()).sessions, 0);
});

onEachRuntime("an error is JSON with a fitting status", async ({ request }) => {
  const cases = [
    ["/nowhere", {}, 404, "not_found"],
    ["/echo", {}, 404, "not_found"],
    ["/list", { method: "POST" }, 404, "not_found"],
    ["/_other", {}, 404, "not_found"],
    ["/any/%00", {}, 404, "not_found"],
    ["/_socket", {}, 400, "bad_request"],
    ["/ping", { method: "DELETE" }, 405, "bad_request"],
    ["/ping", { headers: { Authorization: "Bearer intruder" } }, 401, "unauthorized"],
    ["/misdeed", { body: '"own"' }, 400, "sold_out"],
    ["/zod", { body: {} }, 400, "invalid"],
    ["/echo", { body: "1e999" }, 400, "not_json"],
  ];
  for (const [path, init, status, code] of cases) {
    const response = await request(path, init);
    const { error } = await response.json();
    assert.deepEqual([path, response.status, error.code, typeof error.message], [
      path,
      status,
      code,
      "string",
    ]);
    assert.equal(response.headers.get("X-Content-Type-Options"), "nosniff");
  }
});

onEachRuntime("a body gives the same result however it was saved or labelled", async ({ request }) => {
  const value = { text: "é 😀\r\n" };
  const text = JSON.stringify(value, null, 2);
  const bodies = [
    bytes(text),
    bytes("\ufeff" + text),
    bytes(text.replaceAll("\n", "\r\n") + "\r\n"),
    bytes(utf16le("\ufeff" + text)),
    bytes(utf16le("\ufeff" + text).swap16()),
    bytes(utf16le(text)),
    bytes(utf16le(text).swap16()),
  ];
  const types = [
    undefined,
    "application/json",
    "application/x-www-form-urlencoded",
    "text/plain; charset=ISO-8859-1",
  ];
  for (const body of bodies) {
    for (const type of types) {
      assert.deepEqual(
        await (await request("/echo", { body, headers: type && { "Content-Type": type } })).json(),
        value,
      );
    }
  }
  const latin1 = {
    body: bytes('"', [0xe9], '"'),
    headers: { "Content-Type": "application/json; charset=latin1" },
  };
  assert.equal(await (await request("/echo", latin1)).json(), "é");
  for (const body of ["", " \r\n", "\ufeff", bytes(utf16le("\ufeff"))]) {
    assert.equal(await (await request("/echo", { body })).json(), null);
  }
});

onEachRuntime("a body that cannot be read gets a 400 that names the cause", async ({ request }) => {
  const cases = [
    [bytes('"', [0xe9], '"'), /decoded as UTF-8/],
    [bytes(utf16le('\ufeff"a"'), [0x22]), /decoded as UTF-16LE/],
    [bytes([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), /UTF-32/],
    ['{"a":', /not JSON/],
    ["a=1&b=2", /not JSON/],
  ];
  for (const [body, cause] of cases) {
    const response = await request("/echo", { body });
    assert.equal(response.status, 400);
    assert.match((await response.json()).error.message, cause);
  }
});

everywhere("the routes work at any prefix, under cors, logger, compress and secureHeaders", async (scene) => {
  const ada = scene.client({ url: `${scene.server.origin}/wrapped/acme/é/` });
  const seen = await follow(ada, "/any/a b");
  await ada.dispatch("/set", { "/any/a b": "x".repeat(5000) });
  assert.deepEqual([seen[1].length, (await ada.fetch("/any/a b")).length], [5000, 5000]);
  const response = await fetch(`${scene.server.origin}/wrapped/acme/é/ping`);
  assert.deepEqual([await response.json(), response.headers.get("X-Frame-Options")], [
    { counter: 0 },
    "SAMEORIGIN",
  ]);
  assert.deepEqual(ada.saw("error"), []);
});
