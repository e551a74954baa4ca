// A small file system in memory, which a test can really fill.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const MNT_DETACH = 2;
const SIGNALS = ["SIGINT", "SIGTERM"];

const cString = (text) => new TextEncoder().encode(`${text}\0`);

/** The system calls themselves, so that the suite needs no further program. */
function openLibc() {
  try {
    return Deno.dlopen("libc.so.6", {
      mount: { parameters: ["buffer", "buffer", "buffer", "usize", "buffer"], result: "i32" },
      umount2: { parameters: ["buffer", "i32"], result: "i32" },
    });
  } catch {
    // Not Linux, or another C library.
  }
}

/** Mounts one on a new folder. Returns nothing where that is not allowed, as for anyone but root. */
export function mountTmpfs(megabytes) {
  const libc = Deno.uid() === 0 && openLibc();
  if (!libc) return;
  const path = Deno.makeTempDirSync({ prefix: "uplink-tmpfs-" });
  const [type, options] = [cString("tmpfs"), cString(`size=${megabytes}m,mode=700`)];
  const unmount = () => {
    removeEventListener("unload", unmount);
    for (const signal of SIGNALS) Deno.removeSignalListener(signal, interrupt);
    libc.symbols.umount2(cString(path), MNT_DETACH);
    libc.close();
    rmSync(path, { recursive: true });
  };
  // A signal would end the process without `unload`.
  const interrupt = () => (unmount(), Deno.exit(130));
  addEventListener("unload", unmount);
  for (const signal of SIGNALS) Deno.addSignalListener(signal, interrupt);
  if (libc.symbols.mount(type, cString(path), type, 0n, options) !== 0) return unmount();

  const ballast = join(path, "ballast");
  return {
    path,
    /** Takes all the room that is free now. */
    fill() {
      const megabyte = new Uint8Array(2 ** 20);
      try {
        for (let i = 0; i <= megabytes; i++) writeFileSync(ballast, megabyte, { flag: "a" });
      } catch (error) {
        if (error.code !== "ENOSPC") throw error;
      }
    },
    free: () => rmSync(ballast, { force: true }),
    [Symbol.dispose]: unmount,
  };
}
