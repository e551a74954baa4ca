import { config, serve } from "../../fixture/on_deno.ts";
import { createApp, createDataSite } from "./app.ts";
import { setClockBack } from "./clock.ts";

setClockBack(config.lag);
serve(createApp(config), createDataSite);
