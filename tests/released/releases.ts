// The released commits that today's code must work with. built/ has a folder for each.

const FIRST_CLIENT = [
  "client.ts",
  "client/answers.ts",
  "client/persist.ts",
  "client/presence.ts",
  "client/react.ts",
  "client/ssr.ts",
  "client/streams.ts",
  "client/tabs/mod.ts",
];

/** Each release's client and its optional parts. Its client.js has the exports of them all. */
export const CLIENT_ENTRIES = {
  "cb4b6e8": FIRST_CLIENT,
  "7fb5c6c": [...FIRST_CLIENT, "client/follow.ts", "client/lists.ts"],
};

export const RELEASES = Object.keys(CLIENT_ENTRIES);

/** The release's server, running the fixture app as it was then, or the app whose files have that `prefix`. */
export function releasedServer(release, runtime, prefix = "") {
  return `tests/released/built/${release}/${prefix}${runtime === "deno" ? "deno" : "worker"}.js`;
}
