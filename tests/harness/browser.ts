import { chromium } from "playwright-core";
import { ROOT } from "../../scripts/bundle.ts";
import { Child, reservePort } from "../../scripts/processes.ts";
import { have, pathOf } from "./programs.ts";

const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
];

export function haveBrowser() {
  return have("chromium");
}

/** Returns a function that opens a browser profile of its own. Errors in its pages fail the test. */
export function useBrowser() {
  let launched;
  Deno.test.afterAll(async () => await (await launched)?.close());
  return async (scene, options) => {
    launched ??= chromium.launch({
      executablePath: pathOf("chromium"),
      args: FLAGS,
      ignoreDefaultArgs: ["--disable-back-forward-cache"],
    });
    const context = await (await launched).newContext(options);
    const errors = [];
    context.setDefaultTimeout(20_000);
    context.on("weberror", (error) => errors.push(error.error()));
    context.on("dialog", (dialog) => (errors.push(new Error("A script ran")), dialog.dismiss()));
    scene.cleanups.push(async () => {
      await context.close();
      if (errors.length) throw errors[0];
    });
    context.visit = async (url) => {
      const page = await context.newPage();
      await page.goto(url);
      return page;
    };
    return context;
  };
}

/** Runs one of the project's serving tasks as a user would, on a port and a data folder of its own. */
export async function startTask(name) {
  const port = reservePort();
  const data = await Deno.makeTempDir();
  const process = new Child([Deno.execPath(), "task", name], {
    cwd: ROOT,
    env: { PORT: `${port}`, DATA_DIR: data },
  });
  await process.listening(port);
  const origin = `http://127.0.0.1:${port}`;
  const remove = async () => {
    await process.stop("SIGTERM");
    await Deno.remove(data, { recursive: true });
  };
  return { port, origin, url: `${origin}/uplink`, process, remove, [Symbol.asyncDispose]: remove };
}
