// Imported before the borrowed files. Few tests of each are chosen, too few to start servers of their own.
import { shareServers } from "../harness/suite.ts";

shareServers();
