import type { Definition } from "../../app/definition.ts";
import { LISTS } from "../kinds/lists/kind.ts";
import { SCHEDULE } from "../kinds/schedule/kind.ts";
import { STORES } from "../kinds/stores/kind.ts";
import { TraitIndex } from "../storage/record_traits.ts";
import type { StoredKind } from "../storage/stored_kind.ts";

export interface Kinds {
  readonly all: readonly StoredKind[];
  readonly traits: TraitIndex;
}

const BUILT_IN = combine([STORES, LISTS, SCHEDULE]);

export function kindsOf({ kinds }: Definition): Kinds {
  return kinds.size === 0 ? BUILT_IN : combine([...BUILT_IN.all, ...kinds as Set<StoredKind>]);
}

function combine(all: StoredKind[]): Kinds {
  return { all, traits: new TraitIndex(all.map((kind) => kind.records)) };
}
