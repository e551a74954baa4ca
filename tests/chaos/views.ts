// The chaos test's views, held against the plain functions that they are made of.
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { standing, total } from "../fixture/views.ts";
import { follow } from "../harness/suite.ts";

/** Each writer follows a view of its own and a shared one. Resolves to the check to make at the end. */
export async function watchViews(writers, problems) {
  const checks = await Promise.all(writers.map(async ({ name, client }) => {
    const keys = ["/views/standing", "/views/total"];
    const followed = await Promise.all(keys.map((key) => follow(client, key)));
    const shown = () => keys.map((key) => client.get(key));
    const expected = () => [standing(client.get("/ledger/left"), name), total(client.get("/ledger/right"))];
    for (const key of [...keys, "/ledger/left"]) {
      client.subscribeTo(key, () => {
        if (!isDeepStrictEqual(shown(), expected())) problems.push(`a view of ${name} is of another commit`);
      });
    }
    return () => {
      assert.deepEqual(followed.flatMap(({ errors }) => errors), []);
      assert.deepEqual(shown(), expected(), "every view equals its function");
    };
  }));
  return () => checks.forEach((check) => check());
}
