import { useEffect, useLayoutEffect, useMemo, useState } from "react";
import type { Shaped, Untyped } from "../../protocol/shape.ts";
import { ClientOwner, retired } from "../bindings/client_owner.ts";
import { checkOptions } from "../common/check_options.ts";
import { SETTING_KINDS } from "../connection/settings.ts";
import type { Uplink, UplinkOptions } from "../core/uplink.ts";

const OPTION_KINDS = { ...SETTING_KINDS, plugins: "array, null" };
/** React 18 warns of a layout effect on the server. */
const useBeforePaint = "document" in globalThis ? useLayoutEffect : useEffect;

/**
 * A client that lives as long as the component, and is replaced when `url`, `hub` or `user` changes.
 * It connects once the component has mounted, so never on the server. `credentials` is always the latest;
 * the other options are read when a client is made.
 *
 * ```tsx
 * function Room({ room, user, token }: { room: string; user: string; token: string }) {
 *   const client = useUplink<typeof app>({ url: "/uplink", hub: room, user, credentials: token });
 *   return <button onClick={() => client.dispatch("/ping")}>Ping</button>;
 * }
 * ```
 */
export function useUplink<A extends Shaped = Untyped>(options: UplinkOptions): Uplink<A> {
  checkOptions(options, OPTION_KINDS);
  const [generation, setGeneration] = useState(0);
  const replace = (): void => setGeneration(generation + 1);
  const { url, hub, user } = options;
  const owner = useMemo(() => new ClientOwner<A>(options), [`${url}`, hub, user, generation]);
  // React hid the component for a while, and is showing it again. What the old client holds must not be painted.
  useBeforePaint(() => {
    if (retired.has(owner.client)) replace();
  }, [owner]);
  useEffect(() => {
    if (!owner.update(options.credentials)) return replace();
    for (const plugin of options.plugins ?? []) plugin["~rendered"]?.(owner.client["~session"]);
  });
  useEffect(() => {
    owner.mount();
    return () => owner.unmount();
  }, [owner]);
  return owner.client;
}
