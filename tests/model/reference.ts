// What the model test's app means, in plain JavaScript: no drafts, patches, guards or network.
import { applyToLists } from "./lists.ts";

export const USERS = ["ada", "bob", "cyd"];

export const INITIAL = {
  "/left": 100,
  "/right": { total: 0 },
  "/cards": [],
  "/doc": { text: "", fields: {} },
  "/members": ["ada", "bob"],
  "/secret": { last: null, count: 0 },
};

/**
 * For each kind of operation, its change to each store. The same functions run in `tx.update`, as optimistic
 * changes, and here on plain copies.
 */
const CHANGES = {
  move: ({ n }) => ({ "/left": (left) => left - n, "/right": (right) => void (right.total += n) }),
  add: ({ id }) => {
    const card = { id, votes: 0, tags: [] };
    return { "/cards": (cards) => void cards.push(card) };
  },
  vote: ({ n }) => ({ "/cards": (cards) => void (cards.length && cards[n % cards.length].votes++) }),
  raise: ({ n }) => ({ "/cards": (cards) => void cards.unshift(...cards.splice(n, 1)) }),
  drop: () => ({ "/cards": (cards) => void cards.shift() }),
  type: ({ id, n }) => ({ "/doc": (doc) => void (doc.text = doc.text.slice(-900) + ` ${id}`.repeat(n)) }),
  field: ({ id, n }) => ({
    "/doc": (doc) => {
      delete doc.fields[`f${n % 4}`];
      doc.fields[`f${n % 4}`] = id;
    },
  }),
  toggle: ({ user }) => ({
    "/members": (members) =>
      void (members.includes(user) ? members.splice(members.indexOf(user), 1) : members.push(user)),
  }),
};

export const KINDS = Object.keys(CHANGES);

/** Every operation also changes the guarded store, so that a leak or a torn commit always shows. */
export function changesOf(operation) {
  const secret = (value) => void Object.assign(value, { last: operation.id, count: value.count + 1 });
  return { ...CHANGES[operation.kind](operation), "/secret": secret };
}

export function apply(state, operation) {
  const next = { ...state, ...applyToLists(state, operation) };
  for (const [key, change] of Object.entries(changesOf(operation))) {
    const copy = structuredClone(state[key]);
    next[key] = change(copy) ?? copy;
  }
  return next;
}

export const isMember = (state, user) => state["/members"].includes(user);
