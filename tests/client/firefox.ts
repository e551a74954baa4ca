// Playwright cannot drive a stock Firefox. Puppeteer can, by WebDriver BiDi.
import puppeteer from "puppeteer-core";
import { have, pathOf } from "../harness/programs.ts";

/** Nothing leaves the machine: the tests use 127.0.0.1, and no name is ever resolved. */
const PREFERENCES = {
  "network.dns.disabled": true,
  "network.trr.mode": 5,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "network.prefetch-next": false,
  "app.normandy.enabled": false,
  "app.update.enabled": false,
  "browser.newtabpage.enabled": false,
  "browser.region.update.enabled": false,
  "browser.safebrowsing.downloads.enabled": false,
  "browser.safebrowsing.malware.enabled": false,
  "browser.safebrowsing.phishing.enabled": false,
  "datareporting.healthreport.uploadEnabled": false,
  "datareporting.policy.dataSubmissionEnabled": false,
  "datareporting.usage.uploadEnabled": false,
  "dom.push.connection.enabled": false,
  "extensions.getAddons.cache.enabled": false,
  "extensions.systemAddon.update.enabled": false,
  "extensions.update.enabled": false,
  "media.gmp-manager.updateEnabled": false,
  "services.settings.server": "data:,#remote-settings-dummy/v1",
  "toolkit.telemetry.enabled": false,
  "toolkit.telemetry.unified": false,
  // Spare processes cost a small machine more than they save.
  "dom.ipc.processPrelaunch.enabled": false,
  "dom.ipc.processCount.webIsolated": 1,
};

/** Firefox reports a failed connection as if the page had thrown. */
const NETWORK_NOTICE =
  /^(Cross-Origin Request Blocked|Firefox can.t establish|The connection to .* was interrupted)/;

export function haveFirefox() {
  return have("firefox");
}

/** Like `useBrowser`. Its profiles have `visit` and `addCookies`, and its pages are Puppeteer's. */
export function useFirefox() {
  let launched;
  Deno.test.afterAll(async () => await (await launched)?.close());
  return async (scene) => {
    launched ??= puppeteer.launch({
      browser: "firefox",
      executablePath: pathOf("firefox"),
      extraPrefsFirefox: PREFERENCES,
      // Without the first, a release build ignores `services.settings.server`.
      env: { ...Deno.env.toObject(), MOZ_REMOTE_SETTINGS_DEVTOOLS: "1", MOZ_CRASHREPORTER_DISABLE: "1" },
      networkEnabled: false,
      timeout: 90_000,
    });
    const context = await (await launched).createBrowserContext();
    const errors = [];
    scene.cleanups.push(async () => {
      await context.close();
      if (errors.length) throw errors[0];
    });
    return {
      addCookies: (cookies) =>
        context.setCookie(
          ...cookies.map(({ url, ...cookie }) => ({ ...cookie, domain: new URL(url).hostname })),
        ),
      async visit(url) {
        const page = await context.newPage();
        page.on("pageerror", (error) => NETWORK_NOTICE.test(error.message) || errors.push(error));
        await page.goto(url);
        return page;
      },
    };
  };
}
