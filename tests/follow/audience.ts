import { follow } from "../../client/follow.ts";
import { suite } from "../harness/suite.ts";

export const AUDIENCE = {
  deno: "tests/follow/fixture/deno.ts",
  workerd: "tests/follow/fixture/worker.ts",
};

export const audienceSuite = (config) => suite(config, (runtime) => ({ entry: AUDIENCE[runtime] }));

/** The growing list of a follower's values, with its `retries`, `errors` and `stop`. */
export function follower({ server, hub, cleanups }, key, url = server.url) {
  const [values, retries, errors] = [[], [], []];
  const source = { url, hub, onRetry: (error) => retries.push(error) };
  const stop = follow(source, key, (value) => values.push(value), (error) => errors.push(error));
  cleanups.push(stop);
  return Object.defineProperties(values, {
    retries: { value: retries },
    errors: { value: errors },
    stop: { value: stop },
  });
}

/** One request, as a follower makes it. */
export function ask({ server, hub }, key, after = "", init = {}) {
  return fetch(`${server.url}/_follow${key}?hub=${hub}&after=${after}`, init);
}

/** How many followers' requests have reached the server. */
export async function asked({ server, hub }) {
  return await (await fetch(`${server.origin}/asked?hub=${hub}`)).json();
}
