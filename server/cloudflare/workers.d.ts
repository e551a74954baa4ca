// Stands in for "cloudflare:workers" when the source is type-checked.
export class DurableObject {
  constructor(state: unknown, env: unknown);
}
export const env: Record<string, unknown>;
