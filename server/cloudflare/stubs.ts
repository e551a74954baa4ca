import { env } from "cloudflare:workers";
import { badDefinition } from "../common/errors.ts";
import type { HubStub, Namespace } from "./platform.ts";

/** Where hubs live. A function gets the hub's name, or `""` for the directory, and must never change its answer. */
export interface Placement {
  /** Keeps a hub's data within a jurisdiction, such as `"eu"`. Adding one later needs an export and an import. */
  jurisdiction?: string | ((hub: string) => string | undefined);
  /** Where a hub is first made, such as `"weur"`. */
  locationHint?: string | ((hub: string) => string | undefined);
}

/** A new stub for each call: one that has thrown stays broken, and one request cannot use another's. */
export type StubOf = (hub: string) => HubStub;

/** The name of the directory's object. No hub's name can have a control character. */
export const DIRECTORY = "\u001fdirectory";

export function createStubs(binding: string, placement: Placement): StubOf {
  const choose = (option: keyof Placement, hub: string): string | undefined => {
    const given = placement[option];
    const chosen = typeof given === "function" ? given(hub === DIRECTORY ? "" : hub) : given;
    if (chosen === undefined || typeof chosen === "string" && chosen !== "") return chosen;
    const problem = `The ${option} of the hub ${JSON.stringify(hub)} is ${JSON.stringify(chosen)}`;
    throw badDefinition(`${problem}. Give a name or undefined, without a promise`);
  };
  return (hub) => {
    const bound = env[binding] as Namespace | undefined;
    if (typeof bound?.idFromName !== "function") {
      const fix = `Add [[durable_objects.bindings]] with name = "${binding}" to wrangler.toml`;
      throw badDefinition(`There is no Durable Object binding "${binding}". ${fix}`);
    }
    const [jurisdiction, locationHint] = [choose("jurisdiction", hub), choose("locationHint", hub)];
    const namespace = jurisdiction ? within(bound, jurisdiction) : bound;
    return namespace.get(namespace.idFromName(hub), locationHint ? { locationHint } : undefined);
  };
}

function within(namespace: Namespace, jurisdiction: string): Namespace {
  try {
    return namespace.jurisdiction(jurisdiction);
  } catch (error) {
    const problem = `The runtime refuses the jurisdiction "${jurisdiction}" (${(error as Error).message})`;
    throw badDefinition(`${problem}. Name one that it has, and none on local workerd`);
  }
}
