// The type of the class that a Worker extends. It is the runtime's own type if the project has Workers' types.
import type { ObjectState } from "./platform.ts";

// The directives are JSDoc because only that reaches the package's declarations.
/** @ts-ignore: it is `any` in a project without those types */
type RuntimeObject<Env> = import("cloudflare:workers").DurableObject<Env, unknown>;
/** @ts-ignore: likewise. Older ones have no type for `ctx.props` */
type OlderRuntimeObject<Env> = import("cloudflare:workers").DurableObject<Env>;
/** @ts-ignore: likewise */
type RuntimeState = DurableObjectState;
/** @ts-ignore: likewise. `wrangler types` declares it */
type RuntimeEnv = Cloudflare.Env;

type Or<Known, Fallback> = [unknown] extends [Known] ? Fallback : Known;

declare class PlainObject<Env> {
  protected ctx: ObjectState;
  protected env: Env;
}

type ClassWith<Env> = new (
  ctx: Or<RuntimeState, ObjectState>,
  env: Env,
) => Or<RuntimeObject<Env>, Or<OlderRuntimeObject<Env>, PlainObject<Env>>>;

/** `env` has the type that the app was defined with, or else that of the Worker's bindings. */
export type ObjectClass<AppEnv> = ClassWith<keyof AppEnv extends never ? Or<RuntimeEnv, object> : AppEnv>;
