/**
 * Returns a `Deno.test` for tests that mostly wait, and that share nothing which they change.
 * They all run when the turn of the first comes, and each is reported by its own name.
 */
export function sideBySide() {
  const bodies = [];
  let outcomes;
  return (name, body) => {
    const index = bodies.push(body) - 1;
    Deno.test(name, async () => {
      outcomes ??= Promise.allSettled(bodies.map((body) => Promise.try(body)));
      const { status, reason } = (await outcomes)[index];
      if (status === "rejected") throw reason;
    });
  };
}
