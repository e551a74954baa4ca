import { minotaur } from "../../server/compat/minotaur.ts";
import { nexusUplink } from "../../server/compat/nexus_uplink.ts";
import { rUplink } from "../../server/compat/r_uplink.ts";
import { socketIo06 } from "../../server/compat/socket_io_06.ts";
import { vibe } from "../../server/compat/vibe/mod.ts";

const jsonp = true;

/** Every module. `rUplink` includes `socketIo`, and `nexusUplink` includes `engineIo`. */
export const bridges = [
  rUplink({ jsonp }),
  nexusUplink({ jsonp }),
  vibe({ jsonp }),
  socketIo06({ jsonp }),
  minotaur(),
];
